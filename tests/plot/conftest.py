import pytest
from matplotlib import pyplot as plt


@pytest.fixture(autouse=True)
def rendered_and_closed_figures():
    """Render whatever a test drew, since matplotlib finds many faults only then."""
    yield
    try:
        for number in plt.get_fignums():
            plt.figure(number).draw_without_rendering()
    finally:
        plt.close("all")

"""The engines, which compute each window's local fit, and the choice among them."""

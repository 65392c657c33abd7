"""What all three nodes agree on: the link's sizes, headers, frames and bursts."""

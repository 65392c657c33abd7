"""What is sent: FSK, the slot, the header's code and the sequences."""

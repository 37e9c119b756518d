"""What parties that keep secrets share: Paillier encryption, private sums and a transport."""

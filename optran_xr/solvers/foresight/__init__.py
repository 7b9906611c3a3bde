"""`foresight`: the best plan over a whole trace, and a bound that no plan can be under."""

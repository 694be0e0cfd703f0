"""The figures and claims of Lee, Malik and Mucha (2018), through eqgen's public names."""

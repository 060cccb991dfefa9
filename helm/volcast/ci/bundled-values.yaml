# The chart as it is: its own Redis, and a token of its own making.
{}

# Where to regulate to, by state name.

string[] names
float64[] values

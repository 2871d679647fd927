"""A robust fit beside the classical one, and what it rests on.

Does river water make Pamlico Sound, a lagoon in North Carolina, less salty? We have 28 measurements
of salinity, with the salinity two weeks earlier, the time of the season and the river's discharge.
"""

from robustglm import datasets, rglm

water = datasets.load("salinity")
water.columns = ["earlier", "season", "discharge", "salinity"]

# 1. Fit the robust regression. Read the notes under the table: one row matters a great deal.
res = rglm("salinity ~ earlier + season + discharge", water).fit()
print(res.summary(), end="\n\n")

# 2. Least squares finds only half as steep a slope for discharge.
print(res.compare_classical(), end="\n\n")

# 3. That slope stays negative without the extreme discharges, and without the most influential row.
table = res.sensitivity()
print(table, end="\n\n")

# 4. Its significance, however, depends on two of the 28 rows.
print(res.rows_to_overturn("discharge"))

table.plot().savefig("salinity.png")
print("\nSaved salinity.png")

# Exercise: follow the advice of the notes, and use fit(cov_type="HC3"). Which conclusions change?

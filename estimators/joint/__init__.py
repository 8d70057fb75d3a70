"""Age and usage together: each mode fails on its own scale, `age * (usage rate / reference) ** beta`.

After Lawless, Hu and Cao (1995). On that scale failure is independent of censoring, so the moment estimator
holds there, and its curve can be averaged over the fleet's usage rates for any age, usage or warranty terms.
Start at `model.fit_joint`.
"""

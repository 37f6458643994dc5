"""The augmented QP and ADMM of Chen, Lezmi, Roncalli and Xu (2019)."""

"""Tax in the objective, after Moehle, Kochenderfer, Boyd and Ang (2021): relax, fix the sides, solve again."""

"""The interior-point method of Potaptchik, Tunçel and Wolkowicz, for piecewise-linear costs."""

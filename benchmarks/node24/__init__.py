"""The 24-node expansion system of Munoz-Delgado, Contreras and Arroyo (2015)."""

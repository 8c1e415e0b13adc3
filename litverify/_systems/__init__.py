"""`System`: several states and noises, on which users' code is judged."""

"""`shakeid check`: is this test worth running, and is it wired right?"""

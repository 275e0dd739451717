"""Rank groups, pools of workers and what happens when one fails. The only user of MPI."""

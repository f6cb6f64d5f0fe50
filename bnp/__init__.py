"""K-means with outliers, solved to proven optimality."""

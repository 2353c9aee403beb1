"""What several test files share. Nothing here uses matrixeq's insides to compute an answer."""

"""Files of the Open Source Risk Engine."""

"""Problems on which coarse steps can agree with each other and all be wrong."""

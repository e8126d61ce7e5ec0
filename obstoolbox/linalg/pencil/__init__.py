"""Square pencils ``s E - A``: regularity, index, scaling, forms and responses."""

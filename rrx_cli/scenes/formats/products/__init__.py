"""Satellite products: a folder or archive of band files that is one scene."""

"""The joint solver's compiled code. A change here, or in a module that is imported here, compiles it again."""

"""Pure numerics: arrays in, a frozen result out."""

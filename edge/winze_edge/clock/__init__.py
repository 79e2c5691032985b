"""Time without GNSS: dating samples by the host's clock or a pulse, and knowing how well."""

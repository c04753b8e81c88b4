"""Networks, generating units, AC power flow and sensitivities. Internal to v2g-cosim."""

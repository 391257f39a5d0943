SECRETS = {role: f"secret+of/the:{role}" for role in ("admin", "clinician", "viewer", "device")}
TOKENS = ",".join(f"{role}-1:{role}:{secret}" for role, secret in SECRETS.items())


def bearer(role):
    return {"Authorization": f"Bearer {SECRETS[role]}"}

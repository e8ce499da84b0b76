import type { Values } from "./scope.ts";

/** What the built-in request filters of one connection manager have decided. */
export class FilterStats {
  readonly rbac = { allowed: 0, denied: 0, shadow_allowed: 0, shadow_denied: 0 };
  readonly fault = { aborts_injected: 0, delays_injected: 0, faults_overflow: 0 };
  readonly jwt_authn = { allowed: 0, denied: 0 };
  readonly ext_authz = { ok: 0, denied: 0, error: 0, failure_mode_allowed: 0 };

  /** A filter is left out until it has counted something, as the chain may not have it. */
  read(): Values {
    const { rbac, fault, jwt_authn, ext_authz } = this;
    return Object.fromEntries(
      Object.entries({ rbac, fault, jwt_authn, ext_authz })
        .filter(([, counts]) => Object.values(counts).some((count) => count > 0))
        .flatMap(([filter, counts]) => Object.entries(counts).map(([name, count]) => [`${filter}.${name}`, count])),
    );
  }
}

"""The Ninomiya–Victoir splitting, of strong order 1 for one noise, with each flow taken by one RK4 step."""


def flow(field, u, s):
    k1 = field(u)
    k2 = field(u + s * k1 / 2)
    k3 = field(u + s * k2 / 2)
    k4 = field(u + s * k3)
    return u + s * (k1 + 2 * k2 + 2 * k3 + k4) / 6


def nv_step(sde, state, dt, I):
    def V0(u):
        return sde.f(u) - sde.g(u) * sde.g(u, derivative=1) / 2

    def V1(u):
        return sde.g(u)

    first = flow(V0, state, dt / 2)
    kicked = flow(V1, first, I[1])
    return flow(V0, kicked, dt / 2)

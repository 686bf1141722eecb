"""The numerical schemes, one to a file."""

from abcli.schemes import abem, abep, abit, abmil, abrem, em, fte, pem, sem, te

SCHEMES = {
    scheme.name: scheme
    for scheme in (
        em.EM,
        sem.SEM,
        te.TE,
        abem.ABEM,
        abep.ABEP,
        pem.PEM,
        abrem.ABREM,
        abmil.ABMIL,
        abit.ABIT,
        fte.FTE,
    )
}

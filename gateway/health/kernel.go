package health

import (
	"errors"

	"github.com/olsdn/olsdn/gateway/health/internal/damp"
)

// syncKernel tries again next round if it fails, and logs each fault once.
func (m *monitor) syncKernel() {
	if !m.stale {
		return
	}
	err := m.moveKernel()
	if m.stale = err != nil; err == nil {
		m.kernelFault = ""
	} else if err.Error() != m.kernelFault {
		m.kernelFault = err.Error()
		m.log.Warn("cannot bring the kernel in line with the uplink's health; trying again", "error", err)
	}
}

func (m *monitor) moveKernel() error {
	state, err := m.family.reader().Read()
	if err != nil {
		return err
	}
	tables := uplinkTables(state, m.Uplink)
	m.routed = len(tables) > 0
	wanted := plan{rules: probeRules(tables, m.Uplink, m.Probe.Targets)}
	if m.damper.Verdict == damp.Down {
		wanted.routes = m.family.detour(state, tables, m.router)
		wanted.source = m.router.RoutePolicy().Source
	}
	m.detoured = len(wanted.routes) > 0
	return errors.Join(m.moveFilter(), m.family.move(state, wanted))
}

// moveFilter also saves the verdict. The filter's value is saved before it is changed.
func (m *monitor) moveFilter() error {
	loose := !m.IPv6 && m.damper.Verdict != damp.Up
	if !loose || m.saved.Filter.Device != m.Uplink {
		if err := m.saved.Filter.restore(); err != nil {
			return err
		}
		m.saved.Filter = filter{}
	}
	current, strict := readFilter(m.Uplink)
	if loose && strict {
		m.saved.Filter = current
	}
	m.saved.Memory = m.damper.Memory
	err := m.saved.write(m.File)
	if loose && strict {
		return errors.Join(err, current.loosen())
	}
	return err
}

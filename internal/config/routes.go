package config

import (
	"cmp"
	"errors"
	"strconv"
)

// Routes says how routes are written to the kernel.
type Routes struct {
	// Protocol is the kernel's number for our routes, after olsrd's mapping:
	// RtProto 0 gives 3 (boot), and RtProto 1 gives 0.
	Protocol uint8 `yaml:"protocol"`

	Table        uint32 `yaml:"table"`
	DefaultTable uint32 `yaml:"default_table"` // for the default route
	TunnelTable  uint32 `yaml:"tunnel_table"`  // for SmartGateway's default route

	// Priority is of the policy rule for Table, and so on. NoRule means none.
	Priority Priority `yaml:"priority"`
	// DefaultOLSRPriority leads packets from mesh interfaces to DefaultTable.
	DefaultOLSRPriority Priority `yaml:"default_olsr_priority"`
	TunnelPriority      Priority `yaml:"tunnel_priority"`
	DefaultPriority     Priority `yaml:"default_priority"`

	Metric        string `yaml:"metric" oneof:"flat,correct,approx"`
	DefaultMetric int    `yaml:"flat_metric" range:"0,2147483647"` // every route's metric under FIBFlat
	// SourceIP makes the main address the source address of every route.
	SourceIP bool `yaml:"source_ip"`
	// DeleteGateways is set by -delgw. It is only reported, as in olsrd.
	DeleteGateways bool `yaml:"delete_gateways"`
}

// The values of Routes.Metric.
const (
	FIBFlat    = "flat"    // always DefaultMetric
	FIBCorrect = "correct" // the hop count
	FIBApprox  = "approx"  // the hop count when the next hop last changed
)

// Priority is the priority of a policy rule.
type Priority int32

// NoRule is the Priority of a rule that is not installed.
const NoRule Priority = -1

const (
	autoPriority Priority = 0
	mainTable             = 254
	mainPriority Priority = 32766
	protocolBoot          = 3
)

// MarshalText writes a number, or "none".
func (p Priority) MarshalText() ([]byte, error) {
	if p == NoRule {
		return []byte("none"), nil
	}
	return strconv.AppendInt(nil, int64(p), 10), nil
}

// UnmarshalText reads a number, "auto" or "none".
func (p *Priority) UnmarshalText(text []byte) error {
	switch n, err := strconv.ParseUint(string(text), 10, 31); {
	case err == nil:
		*p = Priority(n)
	case string(text) == "auto":
		*p = autoPriority
	case string(text) == "none":
		*p = NoRule
	default:
		return errors.New("want a rule priority, auto or none")
	}
	return nil
}

// resolveAuto chooses tables and rules as olsrd does: the main table and no
// rule, unless SmartGateway needs its default routes kept apart.
func (r *Routes) resolveAuto(smartGateway bool) {
	r.Table = cmp.Or(r.Table, mainTable)
	r.Priority = cmp.Or(r.Priority, NoRule)
	later := []*Priority{&r.DefaultOLSRPriority, &r.TunnelPriority, &r.DefaultPriority}
	if !smartGateway {
		r.DefaultTable = cmp.Or(r.DefaultTable, mainTable)
		r.TunnelTable = mainTable
		for _, p := range later {
			*p = cmp.Or(*p, NoRule)
		}
		return
	}
	r.DefaultTable = cmp.Or(r.DefaultTable, 223)
	r.TunnelTable = cmp.Or(r.TunnelTable, 224)
	next := mainPriority
	if r.Priority != NoRule {
		next = r.Priority
	}
	for _, p := range later {
		next += 10
		if *p = cmp.Or(*p, next); *p != NoRule {
			next = *p
		}
	}
}

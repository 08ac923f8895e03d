// Package doctor looks for the usual faults of a mesh router, and says how to
// mend each. It changes nothing. Examine gathers the evidence, and the checks judge it purely.
package doctor

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/olsdn/olsdn/internal/control"
)

// Finding is one fault.
type Finding struct {
	// Check is its kind, which never changes.
	Check   string `json:"check"`
	Problem string `json:"problem"`
	Fix     string `json:"fix"`
	// Commands, run on this host as root, carry out the fix.
	Commands []string `json:"commands,omitempty"`
}

// Report is the result of an examination.
type Report struct {
	Findings []Finding `json:"findings"`
	// Passed names the checks that found nothing, and Skipped says what could not be looked at.
	Passed  []string `json:"passed"`
	Skipped []string `json:"skipped,omitempty"`
}

// evidence is all that is known of one family's router.
type evidence struct {
	// before and after are the daemon's account at either end of the watch.
	before, after control.Status
	// wires has what each interface carried meanwhile. One that could not be watched is missing.
	wires map[string]*wire
	sizes []sizeTest
	// sysctls are by path under /proc/sys.
	sysctls map[string]string
	chains  []chain
}

type check struct {
	name  string
	judge func(*evidence) []Finding
	// done says whether finding nothing means that the check has passed. If nil, it always does.
	done func(*evidence) bool
}

var checks = []check{
	{"interfaces", (*evidence).interfaces, nil},
	{"forwarding", (*evidence).forwarding, nil},
	{"rp_filter", (*evidence).rpFilter, nil},
	{"firewall", (*evidence).firewall, (*evidence).watched},
	{"neighbours", (*evidence).silence, (*evidence).watched},
	{"one-way-link", (*evidence).oneWayLinks, nil},
	{"duplicate-address", (*evidence).duplicates, (*evidence).watched},
	{"lq-mode", (*evidence).metrics, nil},
	{"mtu", (*evidence).mtus, (*evidence).sized},
	{"ovs", (*evidence).openVSwitch, (*evidence).switching},
	{"controller", (*evidence).controller, (*evidence).switching},
}

func (e *evidence) watched() bool { return len(e.wires) > 0 && len(e.wires) == len(e.devices()) }

func (e *evidence) sized() bool {
	return slices.ContainsFunc(e.sizes, func(t sizeTest) bool { return t.largest > 0 })
}

func (e *evidence) switching() bool { return e.after.SDN != nil && e.after.SDN.Mode != control.ModeOff }

// Examine takes a few seconds, in which it watches the mesh interfaces and pings
// the neighbours. ask returns the running routers, which may be none.
func Examine(ctx context.Context, certificates []string, ask func() ([]control.Status, error)) (Report, error) {
	r := Report{Findings: []Finding{}, Passed: []string{}}
	before, err := ask()
	if err != nil {
		return r, err
	}
	if len(before) > 0 || len(certificates) == 0 {
		r.add("daemon", noDaemon(before))
	} else {
		r.Skipped = append(r.Skipped, "olsdnd is not running here, so only certificates are checked")
	}
	all, skipped := watch(ctx, before)
	r.Skipped = append(r.Skipped, skipped...)
	after, err := ask()
	if err != nil || ctx.Err() != nil {
		return r, cmp.Or(ctx.Err(), err)
	}
	if !slices.EqualFunc(before, after, func(a, b control.Status) bool { return a.IPv6 == b.IPv6 }) {
		return r, errors.New("olsdnd started or stopped during the examination: try again")
	}
	for i, e := range all {
		e.after = after[i]
		e.readHost()
		for _, c := range checks {
			if found := c.judge(e); len(found) > 0 || c.done == nil || c.done(e) {
				r.add(c.name, found)
			}
		}
		r.Skipped = append(r.Skipped, e.unsized()...)
		if sdn := e.after.SDN; sdn != nil && sdn.Mode != control.ModeExternal {
			certificates = append(certificates, sdn.Identity)
		}
	}
	for _, path := range certificates {
		r.add("certificate", certificate(path, time.Now()))
	}
	return r, nil
}

func (r *Report) add(check string, found []Finding) {
	for _, f := range found {
		f.Check = check
		r.Findings = append(r.Findings, f)
	}
	r.Passed = slices.DeleteFunc(r.Passed, func(name string) bool { return name == check })
	if !slices.ContainsFunc(r.Findings, func(f Finding) bool { return f.Check == check }) {
		r.Passed = append(r.Passed, check)
	}
}

func noDaemon(running []control.Status) []Finding {
	if len(running) > 0 {
		return nil
	}
	return []Finding{{
		Problem: "olsdnd is not running here.",
		Fix: `Start it: "systemctl start olsdnd", or on OpenWrt "/etc/init.d/olsdnd start". ` +
			`If it does not stay up, "olsdnd -check -f FILE" says what is wrong with its config, and its log says the rest.`,
	}}
}

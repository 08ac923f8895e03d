package kernel

import (
	"maps"
	"net/netip"
	"slices"
	"time"
)

// maxForeign bounds the look-alike routes that are remembered.
const maxForeign = 1024

// Memory is what a successor needs to tell our routes from those of others.
type Memory struct {
	Policy  Policy
	Devices []int
	// Foreign routes look like ours, but someone else added them while we ran.
	Foreign []Route `json:",omitempty"`
}

// adoption is the state behind taking over a predecessor's routes. A route is
// adopted only when its device is first seen. One that turns up later was
// added by someone else, however much it looks like ours.
type adoption struct {
	pastPolicy  Policy
	pastDevices []int        // searched once, even if no longer in use
	searched    map[int]bool // by device
	foreign     map[Route]bool
}

func newAdoption(past Memory) adoption {
	a := adoption{pastPolicy: past.Policy, pastDevices: past.Devices, foreign: map[Route]bool{}}
	for _, r := range past.Foreign {
		a.foreign[r] = true
	}
	return a
}

// Memory returns what to give to a successor's NewTable.
func (t *Table) Memory() Memory {
	return Memory{t.policy, slices.Collect(maps.Values(t.devices)), slices.Collect(maps.Keys(t.foreign))}
}

// Notice takes note of someone else's change to r, and reports whether it
// calls for a Resync.
func (t *Table) Notice(r Route) bool {
	if e := t.entries[r.Dst]; e != nil && (r.slot == e.have.slot || r.slot == t.wanted(r.Dst, e).slot) {
		e.shared = e.shared || r.slot == e.have.slot // nothing is overwritten until we have looked
		return true
	}
	_, alike := t.policy.recognise(r)
	return alike && t.searched[r.Device]
}

// survey is what a dump found.
type survey struct {
	present   map[netip.Prefix]bool // our route is there
	taken     map[slot]bool         // by others, for destinations of ours
	foreign   map[Route]bool
	adoptable []Route
}

// Resync reads the kernel's routes, so that the next Flush repairs whatever
// others changed. It returns how many routes it adopted. After an error, call
// it again.
func (t *Table) Resync() (adopted int, err error) {
	ifaces := make(map[int]string, len(t.devices))
	for name, device := range t.devices {
		ifaces[device] = name
	}
	found, err := t.survey(ifaces)
	if err != nil {
		return 0, err
	}
	for dst, e := range t.entries {
		e.missing = e.have.exists() && !found.present[dst]
		e.shared = found.taken[e.have.slot]
		if r := t.refused[dst]; r != nil && r.occupied && !found.taken[r.route.slot] {
			r.until = time.Time{}
		}
		if e.missing || e.have != t.wanted(dst, e) {
			t.dirty[dst] = e
		}
	}
	t.foreign, t.pastDevices = found.foreign, nil
	t.searched = make(map[int]bool, len(ifaces))
	for device := range ifaces {
		t.searched[device] = true
	}
	if adopted = t.adopt(found.adoptable, ifaces); adopted > 0 {
		// Only a second look tells which of the new entries share their slot.
		_, err = t.Resync()
	}
	return adopted, err
}

func (t *Table) survey(ifaces map[int]string) (survey, error) {
	s := survey{present: map[netip.Prefix]bool{}, taken: map[slot]bool{}, foreign: map[Route]bool{}}
	err := t.fib.Dump(func(r Route) {
		e := t.entries[r.Dst]
		if e != nil && e.have == r {
			s.present[r.Dst] = true
			return
		}
		_, alike := t.recognise(r)
		mesh := ifaces[r.Device] != "" || slices.Contains(t.pastDevices, r.Device)
		if alike && mesh && !t.searched[r.Device] && !t.foreign[r] {
			s.adoptable = append(s.adoptable, r)
			return
		}
		if alike && (t.searched[r.Device] || t.foreign[r]) && len(s.foreign) < maxForeign {
			s.foreign[r] = true
		}
		if e != nil {
			s.taken[r.slot] = true
		}
	})
	return s, err
}

// recognise also knows the routes of a predecessor that had other settings.
func (t *Table) recognise(r Route) (hops int, ok bool) {
	if hops, ok = t.policy.recognise(r); ok {
		return hops, true
	}
	return t.pastPolicy.recognise(r)
}

func (t *Table) adopt(routes []Route, ifaces map[int]string) (adopted int) {
	var surplus []Change
	for _, r := range routes {
		e := t.touch(r.Dst)
		if e.have.exists() && !e.missing {
			// The predecessor died between adding a route and deleting the old one.
			surplus = append(surplus, Change{Op: OpDelete, Route: r})
			continue
		}
		e.have, e.missing = r, false
		delete(t.refused, r.Dst)
		adopted++
		if e.want == (path{}) {
			hops, _ := t.recognise(r)
			e.want, e.leftover = path{r.Gateway, ifaces[r.Device], hops}, true
			if !r.Gateway.IsValid() {
				e.want.nextHop = r.Dst.Addr()
			}
		}
	}
	t.fib.Write(surplus)
	return adopted
}

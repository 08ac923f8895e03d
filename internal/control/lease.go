package control

import (
	"fmt"
	"net/netip"
	"sync"
	"time"
)

// leases are the networks that clients have the router announce.
type leases struct {
	router Router

	mu     sync.Mutex
	byName map[string]*lease
}

type lease struct {
	networks []netip.Prefix
	linger   time.Duration
	holder   *visit
}

func (l *leases) take(v *visit, want Lease) (Response, error) {
	if want.Name == "" || len(want.Name) > maxName || want.Linger < 0 || want.Linger > maxLinger {
		return Response{}, fmt.Errorf("a lease needs a name of up to %d bytes, and lingers for up to %v", maxName, maxLinger)
	}
	if err := checkNetworks(want.Networks); err != nil {
		return Response{}, err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	held := l.byName[want.Name]
	if held == nil {
		// An ended lease keeps its seat, since the router remembers every owner.
		if leasesFull.If(len(l.byName) == maxLeases) {
			return Response{}, fmt.Errorf("more than %d leases", maxLeases)
		}
		if l.byName == nil {
			l.byName = map[string]*lease{}
		}
		held = &lease{}
		l.byName[want.Name] = held
	}
	resumed := held.holder != nil
	held.holder, held.linger = v, want.Linger
	if !want.Keep {
		held.networks = want.Networks
		l.router.Announce(owner(want.Name), want.Networks)
	}
	return Response{Resumed: resumed, Leased: held.networks}, nil
}

func owner(name string) string { return "lease " + name }

// leave lets the leases of a closed connection run out.
func (l *leases) leave(v *visit) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for name, held := range l.byName {
		switch {
		case held.holder != v:
		case held.linger == 0:
			l.end(name)
		default:
			time.AfterFunc(held.linger, func() {
				l.mu.Lock()
				defer l.mu.Unlock()
				if held.holder == v {
					l.end(name)
				}
			})
		}
	}
}

func (l *leases) end(name string) {
	*l.byName[name] = lease{}
	l.router.Announce(owner(name), nil)
}

func (l *leases) endAll() {
	l.mu.Lock()
	defer l.mu.Unlock()
	for name := range l.byName {
		l.end(name)
	}
}

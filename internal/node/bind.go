package node

import (
	"net/netip"
	"time"

	"github.com/olsdn/olsdn/olsr"
)

// bind moves the sockets and the router to the given interfaces. It returns
// those that it could open a socket for.
func (l *loop) bind(now time.Time, bindings []binding) (bound []binding) {
	old := l.sockets
	l.sockets = map[string]*socket{}
	own := map[netip.Addr]bool{}
	var ifaces []olsr.Interface
	for _, b := range bindings {
		if !b.detached {
			s, err := l.socketFor(b.endpoint, old[b.Interface])
			if err != nil {
				l.log.Error("cannot use interface; will try again", "interface", b.Interface, "error", err)
				continue
			}
			l.sockets[b.Interface] = s
		}
		own[b.local] = true
		ifaces, bound = append(ifaces, b.olsr), append(bound, b)
	}
	for name, s := range old {
		if l.sockets[name] != s {
			// A packet left unread would count against its link's quality.
			l.drain(now, s)
			l.poller.remove(s.fd)
			s.close()
		}
	}
	l.own = own
	l.watch(bound)
	l.router.SetInterfaces(now, ifaces)
	return bound
}

func (l *loop) socketFor(e endpoint, current *socket) (*socket, error) {
	if current != nil && current.endpoint == e {
		return current, nil
	}
	s, err := openSocket(e)
	if err != nil {
		return nil, err
	}
	if err := l.poller.add(s.fd, func(now time.Time) { l.drain(now, s) }); err != nil {
		s.close()
		return nil, err
	}
	return s, nil
}

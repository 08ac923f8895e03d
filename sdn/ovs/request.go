package ovs

import (
	"github.com/olsdn/olsdn/sdn/ovs/internal/openflow"
)

// request awaits the answer to a bundle or a dump.
type request struct {
	see  func(Installed)
	done chan error
}

// ask sends the messages that build makes, and waits for the last answer. It
// passes each rule of a dump to see.
func (s *Switch) ask(build func(xid uint32) []byte, see func(Installed)) error {
	s.mu.Lock()
	s.xid = max(s.xid+1, 1) // zero is for messages that need no answer
	xid, r := s.xid, &request{see: see, done: make(chan error, 1)}
	s.waiting[xid] = r
	s.mu.Unlock()

	s.write(build(xid))
	select {
	case err := <-r.done:
		return err
	case <-s.Done():
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.waiting, xid)
		return s.Err()
	}
}

func (s *Switch) answer(m openflow.Message) {
	s.mu.Lock()
	defer s.mu.Unlock()
	r := s.waiting[m.XID]
	if r == nil {
		return // a refused packet is a lost packet, and no more
	}
	var err error
	switch m.Type {
	case openflow.TypeError:
		err = openflow.ParseError(m.Body)
	case openflow.TypeDumpReply:
		var rules []Installed
		rules, err = openflow.ParseDump(nil, m.Body)
		for _, installed := range rules {
			r.see(installed)
		}
	}
	if err != nil || m.Last() {
		delete(s.waiting, m.XID)
		r.done <- err
	}
}

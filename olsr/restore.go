package olsr

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"time"

	"github.com/olsdn/olsdn/olsr/wire"
)

// A predecessor that crashed sent more after it last saved, so our numbers leap
// ahead. olsrd takes up to 8,192 messages and 1,024 ANSNs ahead in its stride,
// and does not count a leap of over 256 packets as loss.
const seqLeap, ansnLeap, packetLeap = 4096, 512, 16384

// The leap grows with the state's age, faster than a router counts. Where the
// state cannot be written, several successors read the same, and olsrd ignores up
// to 32 TCs of one that is behind the last. Past longestLeap, ahead would wrap to behind.
const (
	seqsPerSecond, ansnsPerSecond = 16, 4
	longestLeap                   = 20 * time.Minute
)

// restartGrace is the age up to which state is taken at face value. After a
// crash it is older than the pause was long, and would seem to have expired.
const restartGrace = 40 * time.Second

// Restore loads what Save wrote age ago, after SetInterfaces and before the
// first Advance. On an error the router is unchanged, and starts cold.
func (r *Router) Restore(now time.Time, age time.Duration, state []byte) error {
	r.begin(now)
	records, err := r.readState(state)
	if err != nil || len(records) == 0 {
		return err
	}
	self := records[0]
	if self.Type != recordSelf || len(self.Body) < 4 {
		return errors.New("saved state does not start with the router's own record")
	}
	if !r.cfg.MainAddr.IsValid() && r.isOwn(self.Originator) {
		r.setMainAddr(self.Originator)
	}
	if self.Originator != r.self.addr {
		return fmt.Errorf("saved state is of router %v, and this is %v", self.Originator, r.self.addr)
	}
	o := &r.origin
	seconds := min(max(age, 0), longestLeap).Seconds()
	o.seq = self.Seq + seqLeap + uint16(seconds*seqsPerSecond)
	o.ansn = binary.BigEndian.Uint16(self.Body) + ansnLeap + uint16(seconds*ansnsPerSecond)
	if Metric(state[2]) != r.cfg.Metric {
		return nil // only the numbers carry over
	}
	r.replay(records[1:], max(age-restartGrace, 0))
	if len(r.links) > 0 {
		o.periodic, o.youngUntil = int(binary.BigEndian.Uint16(self.Body[2:])), 0
	}
	return nil
}

func (r *Router) readState(state []byte) ([]wire.Message, error) {
	end := len(state) - crc32.Size
	switch {
	case end < stateHeaderSize:
		return nil, fmt.Errorf("saved state of %d bytes is cut short", len(state))
	case state[0] != stateVersion:
		return nil, fmt.Errorf("saved state has version %d, and this program reads %d", state[0], stateVersion)
	case crc32.ChecksumIEEE(state[:end]) != binary.BigEndian.Uint32(state[end:]):
		return nil, errors.New("saved state is torn: its checksum is wrong")
	case wire.Family(state[1]) != r.family:
		return nil, errors.New("saved state is of the other address family")
	}
	var records []wire.Message
	for rest := state[stateHeaderSize:end]; len(rest) > 0; {
		var m wire.Message
		var err error
		if rest, err = m.Decode(r.family, rest); err != nil {
			return nil, fmt.Errorf("saved state: %w", err)
		}
		records = append(records, m)
	}
	return records, nil
}

// replay applies the records as if they had just been received.
func (r *Router) replay(records []wire.Message, age time.Duration) {
	var in *iface
	var link *wire.Message
	for i := range records {
		m := &records[i]
		left := m.Validity.Duration() - age
		// Everything gets the time to be heard again.
		m.Validity = wire.TimeOf(max(left, 2*time.Second))
		switch {
		case m.Type == recordInterface:
			if in = r.iface(string(bytes.TrimRight(m.Body, "\x00"))); in != nil && in.Addr != m.Originator {
				in = nil
			}
			if in != nil {
				in.packetSeq = m.Seq + packetLeap
			}
		case m.Type == recordLink:
			link = m
		case left <= 0 || !isRouterAddr(m.Originator) || r.isOwn(m.Originator):
		case m.Type == r.helloType():
			if in != nil && link != nil {
				r.restoreLink(in, link, m)
			}
		case m.Type == r.tcType(), m.Type == wire.TypeMID, m.Type == wire.TypeHNA:
			if n := r.findOrAddNode(m.Originator, nil); n != nil {
				_, _ = r.process(n, m) // a bad record costs only itself
			}
		}
	}
}

func (r *Router) restoreLink(in *iface, record, hello *wire.Message) {
	if r.hello.Decode(r.family, r.linkQuality(), hello.Body) != nil {
		return
	}
	l := r.receiveHello(in, LinkID{Interface: in.Name, Remote: record.Originator}, hello)
	if l == nil {
		return
	}
	if r.linkQuality() {
		r.seedQuality(l, record.TTL)
	}
	l.hysteresis = hysteresisState{quality: 1}
	l.probing.armed = record.Hops == 1
	// The edge must learn the neighbour's MAC again, and the link may have died meanwhile.
	// Its round trip is not known yet.
	l.probing.watchUntil, l.probing.grace = r.now+r.cfg.ProbeInterval, loneMisses
}

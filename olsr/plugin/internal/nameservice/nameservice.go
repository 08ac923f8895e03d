// Package nameservice is olsrd's plugin of that name. Routers flood their host
// names, services, name servers, MACs and positions, and each writes what it
// hears to files that dnsmasq, map pages and scripts read.
package nameservice

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/olsdn/olsdn/internal/contain"
	"github.com/olsdn/olsdn/internal/textfile"
	"github.com/olsdn/olsdn/olsr"
	"github.com/olsdn/olsdn/olsr/plugin"
	"github.com/olsdn/olsdn/olsr/plugin/internal/fault"
)

const (
	// firstPause is the time between the first announcements after joining a
	// mesh, when neighbours may not relay for us yet. It doubles up to the
	// configured interval.
	firstPause = 2 * time.Second
	// refreshPeriod is how soon add-hosts is read again and a failed write is
	// retried. A mesh with more than smallTable records never rests, and its
	// tables are dear to copy, so there the files follow the topology at this
	// pace too.
	refreshPeriod = 30 * time.Second
	smallTable    = 256
)

type service struct {
	settings
	heard table

	pause     time.Duration // after the last announcement
	refreshed time.Time     // when the files were last brought up to date
	added     string        // the last good text of add-hosts
	refused   []record      // own records already complained of

	tableFault, addHostsFault, positionFault fault.Latch
}

// Run implements plugin.Plugin.
func (s *service) Run(ctx context.Context, host plugin.Host) error {
	return contain.Run(ctx, func(ctx context.Context, hooks contain.Group) error {
		for _, out := range []*output{&s.hostsFile, &s.servicesFile, &s.macsFile} {
			out.written = make(chan struct{}, 1)
			hooks.Go(func() error { out.runHooks(ctx, host.Log()); return nil })
		}
		return s.serve(ctx, host)
	})
}

func (s *service) serve(ctx context.Context, host plugin.Host) error {
	removeFIFO(s.latlonFile.path)
	if s.heard.size == 0 {
		s.recall()
	}

	messages, changes := host.Messages(ctx, messageType), host.Changes(ctx)
	announce, write := time.NewTimer(firstPause), time.NewTicker(s.writeInterval)
	defer announce.Stop()
	defer write.Stop()
	for {
		var err error
		select {
		case <-ctx.Done():
			return nil
		case msg := <-messages:
			s.receive(host, msg)
		case <-announce.C:
			err = s.announce(ctx, host)
			announce.Reset(s.pause - rand.N(s.pause/4)) // olsrd's jitter
		case <-write.C:
			s.heard.expire(time.Now())
			if s.filesDue(changes) {
				err = s.writeFiles(ctx, host)
			}
		}
		if err != nil {
			return err
		}
	}
}

func (s *service) receive(host plugin.Host, msg olsr.Message) {
	records, err := decode(msg.Body, s.ipv6)
	if err != nil {
		host.Log().Debug("malformed name message", "from", msg.Originator, "error", err)
	}
	records = slices.DeleteFunc(records, func(r record) bool { return !r.wellFormed(s.suffix) })
	if !s.heard.learn(msg.Originator, records, time.Now().Add(msg.Validity)) {
		s.tableFault.Report(host.Log(), "some names are left out", fmt.Errorf(
			"no room for those of %v: the limits are %d a router and %d in all", msg.Originator, maxPerRouter, maxEntries))
	}
}

func (s *service) announce(ctx context.Context, host plugin.Host) error {
	s.pause = min(max(2*s.pause, firstPause), s.interval)
	tables, err := host.Snapshot(ctx)
	if err != nil {
		return err
	}
	if !slices.ContainsFunc(tables.Neighbors, func(n olsr.Neighbor) bool { return n.Symmetric }) {
		s.pause = min(firstPause, s.interval)
		return nil
	}
	v := s.look(host, tables)
	if s.position.known() {
		v.own = append(v.own, v.self)
	}
	for _, body := range encode(v.own) {
		host.Flood(olsr.Message{Type: messageType, Validity: s.validity, Body: body})
	}
	return nil
}

// look gathers what this router has to say and what it has heard.
func (s *service) look(host plugin.Host, tables *olsr.Snapshot) view {
	if s.positionFile != "" {
		pos, err := readPosition(s.positionFile)
		s.positionFault.Report(host.Log(), "cannot read latlon-infile; the last position holds", err)
		if err == nil {
			s.position = pos
		}
	}
	own, refused := s.ownRecords(tables)
	for _, r := range refused {
		if !slices.Contains(s.refused, r) {
			host.Log().Warn("not announced, since it names no address, HNA network or name of this router",
				"text", r.text, "address", r.addr)
		}
	}
	s.refused = refused
	return view{&s.settings, tables, own, positionRecord(s.position, tables), &s.heard}
}

func (s *service) filesDue(changes <-chan struct{}) bool {
	if s.heard.changed || time.Since(s.refreshed) >= refreshPeriod {
		return true
	}
	select {
	case <-changes:
		return s.heard.size <= smallTable
	default:
		return false
	}
}

func (s *service) writeFiles(ctx context.Context, host plugin.Host) error {
	tables, err := host.Snapshot(ctx)
	if err != nil || !tables.MainAddr.IsValid() {
		return err
	}
	log, v := host.Log(), s.look(host, tables)
	if s.addHosts != "" {
		text, err := textfile.Read(s.addHosts, maxAddHosts)
		s.addHostsFault.Report(log, "cannot read add-hosts; its last content holds", err)
		if err == nil {
			s.added = text
		}
	}
	s.servicesFile.write(log, v.list(kindService, "service"))
	s.macsFile.write(log, v.list(kindMAC, "mac"))
	s.resolvFile.write(log, v.resolv())
	if s.latlonFile.path != "" {
		s.latlonFile.write(log, v.latlon())
	}
	// The hosts file's hooks may read the others, so it comes last.
	s.hostsFile.write(log, v.hosts(s.added))
	s.heard.changed, s.refreshed = false, time.Now()
	return nil
}

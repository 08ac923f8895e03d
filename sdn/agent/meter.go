package agent

import (
	"context"
	"hash/maphash"
	"net/netip"
	"time"

	"github.com/olsdn/olsdn/internal/rule"
	"github.com/olsdn/olsdn/o2o"
	"github.com/olsdn/olsdn/sdn/agent/internal/host"
	"github.com/olsdn/olsdn/sdn/agent/internal/steer"
	"github.com/olsdn/olsdn/sdn/api"
	"github.com/olsdn/olsdn/sdn/monitor"
	"github.com/olsdn/olsdn/sdn/ovs"
	"github.com/olsdn/olsdn/sdn/session"
)

const (
	// refreshTime is what the switch gets to bring its counters up to date.
	refreshTime = 25 * time.Millisecond
	// maxEchoes is how many routers are pinged at once.
	maxEchoes = 16
	farTTL    = 64
	sweepGap  = 2 * time.Second
)

var meteredTables = []rule.Table{o2o.LinkTable, o2o.FlowTable, o2o.PathTable, o2o.NextHopTable}

// meterView is what metering needs of the datapath's state.
type meterView struct {
	devices  []string
	stations map[o2o.Station]netip.Addr // their interface addresses
	mesh     meshView
	echoes   []steer.Echo
}

func (d *datapath) meterView() meterView {
	v := meterView{stations: map[o2o.Station]netip.Addr{}, mesh: d.mesh, echoes: d.steering.Echoes()}
	for _, p := range d.ports {
		v.devices = append(v.devices, p.Name)
	}
	for station, addr := range d.routes.Stations() {
		if d.mesh.mains[addr].IsValid() {
			v.stations[station] = addr
		}
	}
	return v
}

func (v meterView) meterOf(k rule.Key, cookie uint64) (api.Meter, bool) {
	if station, ok := o2o.CountsFrom(k); ok {
		main := v.mesh.mains[v.stations[station]]
		return api.Meter{Link: main, In: true}, main.IsValid()
	}
	if word, ok := o2o.CountsTo(k); ok {
		for addr, main := range v.mesh.mains {
			if rule.Word(addr) == word {
				return api.Meter{Link: main}, true
			}
		}
		return api.Meter{}, false
	}
	return steer.MeterOf(k, cookie)
}

// metering reads the switch's counters for the controller. It has a goroutine
// of its own, so that no packet waits for a long list of flows.
type metering struct {
	sw      *ovs.Switch
	session *session.Session
	helpers *helpers
	views   chan chan meterView
	echoing chan struct{} // has an element for each echo under way

	view     meterView
	epoch    uint64
	pacer    monitor.Pacer
	reporter monitor.Reporter
	radios   radios
	// counts has the counters of each metered rule, by a hash of its key.
	counts map[uint64]ruleCount
	seed   maphash.Seed
	swept  time.Time
}

type ruleCount struct {
	bytes, packets uint64
	seen           bool
}

// meter runs until ctx ends.
func (d *datapath) meter(ctx context.Context) {
	m := &metering{
		sw: d.sw, session: d.session, helpers: d.helpers, views: d.meterViews,
		echoing: make(chan struct{}, maxEchoes), counts: map[uint64]ruleCount{}, seed: maphash.MakeSeed(),
		radios: radios{log: d.log, file: d.cfg.RadioReadings},
	}
	ticker := time.NewTicker(monitor.MinInterval)
	defer ticker.Stop()
	for warned := false; ; {
		var err error
		select {
		case <-ctx.Done():
			return
		case r := <-m.sw.Removals():
			m.remove(r)
		case p := <-m.session.Polls():
			err = m.answer(ctx, p)
		case now := <-ticker.C:
			err = m.tick(ctx, now)
		}
		// The datapath notices a dead switch by itself.
		if err != nil && !warned && ctx.Err() == nil && m.sw.Err() == nil {
			warned = true
			d.log.Warn("cannot read the switch's counters: the controller does not see this router's load", "error", err)
		}
	}
}

// connected reports whether there is a controller, and starts anew for a new one.
func (m *metering) connected() bool {
	if epoch := m.session.Epoch(); epoch != m.epoch {
		m.epoch, m.pacer = epoch, monitor.Pacer{}
		m.reporter.Restart()
	}
	return m.epoch != 0
}

func (m *metering) tick(ctx context.Context, now time.Time) error {
	if !m.connected() {
		return nil
	}
	if err := m.look(ctx); err != nil {
		return err
	}
	m.readRadios(now)
	if m.pacer.Due(now, host.Traffic(m.view.devices)) {
		if err := m.read(ctx); err != nil {
			return err
		}
	}
	m.takeEchoes()
	if list := m.reporter.Report(time.Now()); len(list) > 0 {
		m.session.Measured(m.epoch, api.Readings{List: list})
	}
	return nil
}

// answer serves a poll, and with the same reading those that wait behind it.
func (m *metering) answer(ctx context.Context, p api.Poll) error {
	if err := m.look(ctx); err != nil || !m.connected() {
		return err
	}
	polls := []api.Poll{p}
	for range len(m.session.Polls()) {
		polls = append(polls, <-m.session.Polls())
	}
	read := false
	for _, p := range polls {
		if p.Echo.To.IsValid() {
			m.echo(p)
			continue
		}
		if !read {
			if err := m.read(ctx); err != nil {
				return err
			}
			m.takeEchoes()
			read = true
		}
		m.session.Measured(m.epoch, api.Readings{Poll: p.ID, List: m.reporter.Answer(time.Now(), p.Meters)})
	}
	return nil
}

func (m *metering) takeEchoes() {
	for _, e := range m.view.echoes {
		m.reporter.Probed(e.Path, e.At, e.RoundTrip)
	}
}

func (m *metering) echo(p api.Poll) {
	select {
	case m.echoing <- struct{}{}:
	default:
		return // the controller gives up on it
	}
	epoch, to, ttl := m.epoch, p.Echo.To, farTTL
	if p.Echo.Direct {
		to, ttl = m.view.mesh.remotes[to], 1
	}
	m.helpers.start(func(ctx context.Context) {
		defer func() { <-m.echoing }()
		m.session.Measured(epoch, api.Readings{Poll: p.ID, EchoMicros: uint32(host.Echo(ctx, to, ttl).Microseconds())})
	})
}

func (m *metering) look(ctx context.Context) error {
	reply := make(chan meterView, 1)
	select {
	case m.views <- reply:
	case <-ctx.Done():
	}
	select {
	case m.view = <-reply:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// read takes every metered rule's counters.
func (m *metering) read(ctx context.Context) error {
	if err := m.sw.Refresh(); err != nil {
		return err
	}
	asOf := time.Now()
	sleep(ctx, refreshTime)
	// Take the last counts first, or their flows would seem to have vanished.
	for range len(m.sw.Removals()) {
		m.remove(<-m.sw.Removals())
	}
	started := time.Now()
	for _, table := range meteredTables {
		err := m.sw.Count(table, func(r ovs.Installed) {
			if id, ok := m.view.meterOf(r.Key, r.Cookie); ok && !r.Foreign {
				m.count(id, r.Key, r.Bytes, r.Packets)
			}
		})
		if err != nil {
			return err
		}
	}
	m.pacer.Took(time.Since(started))
	m.reporter.Finish(asOf, m.pacer.Threshold())
	m.sweep(asOf)
	return nil
}

// count adds what a rule has seen since it was last read. A meter may have
// several rules, and a rule may pass from one path to another.
func (m *metering) count(id api.Meter, k rule.Key, bytes, packets uint64) {
	hash := maphash.Comparable(m.seed, k)
	last := m.counts[hash]
	if bytes < last.bytes || packets < last.packets {
		last = ruleCount{} // it was removed and made again
	}
	m.counts[hash] = ruleCount{bytes, packets, true}
	m.reporter.Add(id, bytes-last.bytes, packets-last.packets)
}

func (m *metering) remove(r ovs.Removal) {
	if id, ok := steer.MeterOf(r.Key, 0); ok && id.Flow.Valid() {
		m.count(id, r.Key, r.Bytes, r.Packets)
		m.reporter.End(id)
		delete(m.counts, maphash.Comparable(m.seed, r.Key))
	}
}

// sweep forgets rules that went without a word. It leaves word time to come.
func (m *metering) sweep(now time.Time) {
	if now.Sub(m.swept) < sweepGap {
		return
	}
	m.swept = now
	m.reporter.Sweep()
	for hash, c := range m.counts {
		if c.seen {
			m.counts[hash] = ruleCount{c.bytes, c.packets, false}
		} else {
			delete(m.counts, hash)
		}
	}
}

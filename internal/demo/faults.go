package demo

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/sdn/api"
)

const (
	// Outage is how long the controller stays dead: long enough for the agents
	// to redial at their slowest.
	Outage = 12 * time.Second
	// outlast is by how much the downloads are sized to outlast it.
	outlast = 6 * time.Second
	// smallWindow keeps a download from overflowing the uplink's queue, which
	// would drop pings with or without a controller.
	smallWindow = "4096 12288 12288"
)

// ControllerDeath is what clients saw of a kill -9 of the controller, and its return.
type ControllerDeath struct {
	// Ping sums two 100 Hz pings to the Internet host, one through each gateway.
	Ping lab.PingResult
	// Finished counts the Downloads that ran across the return and got every
	// byte: one through each gateway from before the kill, and one from after.
	Downloads, Finished int
	// Early counts those that had every byte before the return.
	Early int
	// Opened counts the NewFlows that opened at the first try during the outage.
	NewFlows, Opened int
	// Rebalanced runs from the controller's start until new flows take turns again.
	Rebalanced time.Duration
}

// KillController kills the controller under traffic, and starts it again after Outage.
func (m *Mesh) KillController(ctx context.Context) (r ControllerDeath, err error) {
	const key = "net/ipv4/tcp_rmem"
	for _, client := range m.Clients[:3] {
		usual, err := client.Sysctl(key)
		if err = errors.Join(err, client.SetSysctl(key, smallWindow)); err != nil {
			return r, err
		}
		defer client.SetSysctl(key, usual) //nolint:errcheck // it has just been set
	}
	pingers, err := m.pingThroughBoth(ctx)
	defer func() {
		for _, p := range pingers {
			got := p.Stop()
			r.Ping.Sent += got.Sent
			r.Ping.Lost += got.Lost
			r.Ping.Duplicates += got.Duplicates
			r.Ping.LongestOutage = max(r.Ping.LongestOutage, got.LongestOutage)
		}
	}()
	if err != nil {
		return r, err
	}
	downloads, err := m.downloadAcrossOutage(ctx, &r)
	if err != nil {
		return r, err
	}
	if r.Rebalanced, err = m.restartController(ctx); err != nil {
		return r, fmt.Errorf("after the controller's return: %w", err)
	}
	r.Downloads = len(downloads)
	// One that is over already has not run across the return.
	running := slices.DeleteFunc(downloads, func(d *lab.Download) bool { return d.Wait(time.Millisecond) == nil })
	r.Early = r.Downloads - len(running)
	for _, d := range running {
		defer context.AfterFunc(ctx, func() { _ = d.Stop() })()
		if d.Wait(patience) == nil {
			r.Finished++
		}
	}
	return r, ctx.Err()
}

// restartController returns the time until a flow has opened by the far gateway,
// and the next ones take turns.
func (m *Mesh) restartController(ctx context.Context) (took time.Duration, err error) {
	start := time.Now()
	if err := m.Node("controller").Start(); err != nil {
		return 0, err
	}
	err = lab.Wait(ctx, patience, func() error {
		if err := m.wantGateways(ctx, m.Far); err != nil {
			return err
		}
		took = time.Since(start)
		return m.wantGateways(ctx, m.Near, m.Far, m.Near)
	})
	return took, err
}

// downloadAcrossOutage returns at the end of the outage, with the downloads still running.
func (m *Mesh) downloadAcrossOutage(ctx context.Context, r *ControllerDeath) ([]*lab.Download, error) {
	size := int64(float64(m.Near.Router.Uplink.Rate) / 8 * (Outage + outlast).Seconds())
	downloads, err := download(ctx, m.Clients[:2], size)
	if err != nil {
		return nil, err
	}
	if downloads[0].SeenAs == downloads[1].SeenAs {
		return nil, errors.New("two downloads took the same gateway")
	}

	m.Node("controller").Kill()
	end := time.Now().Add(Outage)
	if err := m.awaitMode(ctx, api.Emergency); err != nil {
		return nil, err
	}
	// It shares the near uplink, so half the size lasts as long.
	late, err := download(ctx, m.Clients[2:3], size/2)
	for err == nil && time.Now().Before(end) {
		r.NewFlows++
		if _, err := m.open(ctx); err == nil {
			r.Opened++
		}
		err = lab.Sleep(ctx, 500*time.Millisecond)
	}
	return append(downloads, late...), err
}

// pingThroughBoth starts two pings, which take turns like any new flows. The
// gateways' counters show that each has one.
func (m *Mesh) pingThroughBoth(ctx context.Context) ([]*lab.Pinger, error) {
	const steady, frameSize = 100, 98
	var pingers []*lab.Pinger
	floors := map[*lab.Node]int64{}
	for _, gateway := range []*lab.Node{m.Near, m.Far} {
		before, err := PathBytes(gateway)
		if err != nil {
			return nil, err
		}
		floors[gateway] = before + steady*frameSize
	}
	for _, client := range m.Clients[3:5] {
		p, err := client.Ping(lab.InternetAddr)
		if err != nil {
			return pingers, err
		}
		pingers = append(pingers, p)
	}
	return pingers, lab.Wait(ctx, patience, func() error {
		for gateway, floor := range floors {
			if bytes, err := PathBytes(gateway); err != nil || bytes < floor {
				return errors.Join(err, fmt.Errorf("no ping goes through %s", gateway.Name))
			}
		}
		return nil
	})
}

// GatewayDeath is what clients saw when a gateway fell silent.
type GatewayDeath struct {
	// Known runs from the death until the clients' router has no route to the gateway.
	Known time.Duration
	// Moved counts the NewFlows, opened from that moment, that took the other
	// gateway at the first try.
	NewFlows, Moved int
}

// KillGateway silences a gateway's radio, as a power cut does. Call Revive afterwards.
func (m *Mesh) KillGateway(ctx context.Context, gateway *lab.Node) (GatewayDeath, error) {
	r, start := GatewayDeath{NewFlows: 10}, time.Now()
	if err := m.Isolate(gateway.Name, true); err != nil {
		return r, err
	}
	for {
		route, err := m.Hub.RouteTo(gateway.Addr)
		if r.Known = time.Since(start); err != nil || !route.Dst.IsSingleIP() {
			break
		}
		if r.Known > patience {
			return r, fmt.Errorf("%s still has a route to %s after %v", m.Hub.Name, gateway.Name, patience)
		}
		if err := lab.Sleep(ctx, 20*time.Millisecond); err != nil {
			return r, err
		}
	}
	for range r.NewFlows {
		if m.wantGateways(ctx, m.other(gateway)) == nil {
			r.Moved++
		}
	}
	return r, ctx.Err()
}

// Revive undoes KillGateway, and waits until new flows use the gateway again.
func (m *Mesh) Revive(ctx context.Context, gateway *lab.Node) error {
	if err := m.Isolate(gateway.Name, false); err != nil {
		return err
	}
	return m.settle(ctx)
}

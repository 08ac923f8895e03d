package cluster

import (
	"context"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/olsdn/olsdn/internal/authority"
	"github.com/olsdn/olsdn/internal/lab"
	"github.com/olsdn/olsdn/internal/lab/labtest"
	"github.com/olsdn/olsdn/internal/policy"
	"github.com/olsdn/olsdn/internal/store"
)

func TestSeededFaults(t *testing.T) {
	t.Parallel()
	seededFaults(t, 0, 4, 2*time.Second)
}

// invite is a write that leaves a row of its own.
func invite(ctx context.Context, at *lab.Node, name string) error {
	body := authority.TokenRequest{Name: name, Addrs: []netip.Addr{netip.MustParseAddr("10.0.9.9")}}
	return request(ctx, at, http.MethodPost, "/v1/pki/tokens", body, nil)
}

// writeAtAll has each member take a few writes a second, until finish returns what the writers were told.
func (m mesh) writeAtAll(t *testing.T) (finish func() map[string]error) {
	ctx, stop := context.WithCancel(t.Context())
	var writers sync.WaitGroup
	var mu sync.Mutex
	told := map[string]error{}
	for _, member := range m.members {
		writers.Go(func() {
			for i := 0; i < 300 && lab.Sleep(ctx, 250*time.Millisecond) == nil; i++ {
				name := fmt.Sprint(member.Name, "-", i)
				err := invite(ctx, member, name)
				mu.Lock()
				told[name] = err
				mu.Unlock()
				if i%4 == 3 { // and one that the routers must follow
					_ = request(ctx, member, http.MethodPut, "/v1/policies/link-cost", policy.Value{Value: new(fmt.Sprint(i))}, nil)
				}
			}
		})
	}
	t.Cleanup(writers.Wait)
	// On a slow machine the faults could otherwise leave no write to look for.
	labtest.Eventually(t, labtest.Patience, func() error {
		mu.Lock()
		defer mu.Unlock()
		if !slices.Contains(slices.Collect(maps.Values(told)), nil) {
			return fmt.Errorf("no write is acknowledged yet: %v", told)
		}
		return nil
	})
	return func() map[string]error { stop(); writers.Wait(); return told }
}

// seededFaults kills and starts members, and cuts and restores the links between them, each after up to gap.
func seededFaults(t *testing.T, seed uint64, faults int, gap time.Duration) {
	m, rng := startCluster(t), rand.New(rand.NewPCG(seed, 0))
	finish := m.writeAtAll(t)
	links, cut := [][2]string{{"mid", "tower"}, {"tower", "mast"}}, map[[2]string]bool{}
	for step := range faults {
		labtest.Must(t, lab.Sleep(t.Context(), gap/4+time.Duration(rng.Int64N(int64(gap*3/4)))))
		switch member, link := m.members[rng.IntN(len(m.members))], links[rng.IntN(len(links))]; {
		case step%2 == 1 && cut[link]:
			t.Log("restore", link)
			labtest.Must(t, m.Restore(link[0], link[1]))
			cut[link] = false
		case step%2 == 1:
			t.Log("cut", link)
			labtest.Must(t, m.Cut(link[0], link[1]))
			cut[link] = true
		default:
			t.Log("kill", member.Name)
			m.startAll(t)
			member.Kill()
		}
	}
	for _, link := range links {
		labtest.Must(t, m.Restore(link[0], link[1]))
	}
	m.startAll(t)
	m.settle(t)
	m.checkWrites(t, finish())
}

// checkWrites compares what the members hold with what the writers were told.
func (m mesh) checkWrites(t *testing.T, told map[string]error) {
	labtest.Eventually(t, labtest.Patience, func() error { return m.agree(t.Context()) })

	var list authority.List
	labtest.Must(t, request(t.Context(), m.members[0], http.MethodGet, "/v1/pki", nil, &list))
	acknowledged := 0
	for name, err := range told {
		held := slices.ContainsFunc(list.Tokens, func(i authority.Invitation) bool { return i.Name == name })
		if err == nil {
			acknowledged++
		}
		if err == nil && !held || held && strings.Contains(fmt.Sprint(err), "Nothing was changed") {
			t.Errorf("write %s: held is %v, and its writer was told: %v", name, held, err)
		}
	}
	t.Logf("%d of %d writes were acknowledged", acknowledged, len(told))
}

func (m mesh) startAll(t *testing.T) {
	for _, member := range m.members {
		if !member.Daemon().Running() {
			labtest.Must(t, member.Start())
		}
	}
}

// agree returns nil if the members hold the same, and every router has confirmed the leader's last word.
func (m mesh) agree(ctx context.Context) error {
	var first store.Backup
	for i, member := range m.members {
		var b store.Backup
		if err := request(ctx, member, http.MethodGet, "/v1/backup", nil, &b); err != nil {
			return err
		} else if i == 0 {
			first = b
		} else if b.Revision != first.Revision || b.Sum != first.Sum {
			return fmt.Errorf("%s differs from the first member, at revisions %d and %d", member.Name, b.Revision, first.Revision)
		}
	}
	var policies policy.List
	err := request(ctx, m.members[0], http.MethodGet, "/v1/policies", nil, &policies)
	if err == nil && (policies.Agents != 5 || policies.Confirmed != 5) {
		err = fmt.Errorf("%d of %d routers have confirmed, want 5", policies.Confirmed, policies.Agents)
	}
	return err
}

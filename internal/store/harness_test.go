package store

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"path/filepath"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"
)

const numbers = Table[int]("numbers")

// mesh is members on pipes, for a virtual clock. A partition holds data back, as TCP would.
type mesh struct {
	*testing.T
	dir string

	mu     sync.Mutex
	stores map[int]*Store
	side   map[int]int

	// Connections that were dialled before the last of the stalls carry nothing more, not even their end.
	stalls, dials atomic.Int64
}

func newMesh(t *testing.T, members int) *mesh {
	m := &mesh{T: t, dir: t.TempDir(), stores: map[int]*Store{}, side: map[int]int{}}
	t.Cleanup(func() {
		for i := range maxMembers + 1 {
			m.stop(i)
		}
		m.split()
		time.Sleep(time.Minute) // for the relays to end
	})
	m.start(0)
	for i := 1; i < members; i++ {
		_, err := m.start(i).Join(t.Context(), address(i-1), netip.AddrPort{})
		m.must(err)
	}
	time.Sleep(time.Second)
	return m
}

func address(i int) netip.AddrPort {
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{10, 0, 0, byte(i)}), 6980)
}

func (m *mesh) must(err error) {
	m.Helper()
	if err != nil {
		m.Fatal(err)
	}
}

func (m *mesh) folder(i int) string { return filepath.Join(m.dir, fmt.Sprint(i)) }

func (m *mesh) start(i int) *Store {
	m.Helper()
	s, err := Open(m.folder(i), Config{
		Name: fmt.Sprint("c", i), Listen: address(i),
		Dial: func(ctx context.Context, to netip.AddrPort) (net.Conn, error) {
			return m.dial(ctx, i, int(to.Addr().As4()[3]))
		},
	})
	m.must(err)
	m.mu.Lock()
	defer m.mu.Unlock()
	m.stores[i] = s
	return s
}

func (m *mesh) at(i int) *Store {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.stores[i]
}

func (m *mesh) stop(i int) {
	m.mu.Lock()
	s := m.stores[i]
	delete(m.stores, i)
	m.mu.Unlock()
	if s != nil {
		m.must(s.Close())
	}
}

// split cuts these members off from the rest. With none, it heals.
func (m *mesh) split(apart ...int) {
	m.mu.Lock()
	defer m.mu.Unlock()
	clear(m.side)
	for _, i := range apart {
		m.side[i] = 1
	}
}

func (m *mesh) cross(ctx context.Context, a, b int) bool {
	for {
		m.mu.Lock()
		open := m.side[a] == m.side[b]
		m.mu.Unlock()
		if open {
			return pause(ctx, 5*time.Millisecond)
		} else if !pause(ctx, 500*time.Millisecond) {
			return false
		}
	}
}

func (m *mesh) dial(ctx context.Context, from, to int) (net.Conn, error) {
	m.dials.Add(1)
	stalls := m.stalls.Load()
	if !m.cross(ctx, from, to) {
		return nil, ctx.Err()
	}
	s := m.at(to)
	if s == nil {
		return nil, syscall.ECONNREFUSED
	}
	client, near := net.Pipe()
	far, server := net.Pipe()
	relay := func(in, out net.Conn) {
		defer out.Close()
		for buf := make([]byte, 32<<10); ; {
			n, err := in.Read(buf)
			if m.stalls.Load() != stalls {
				time.Sleep(30 * time.Second)
				return
			}
			if m.cross(context.Background(), from, to); err != nil {
				return
			} else if _, err := out.Write(buf[:n]); err != nil {
				return
			}
		}
	}
	go relay(near, far)
	go relay(far, near)
	go s.Serve(context.Background(), server)
	return client, nil
}

func (m *mesh) put(i int, key string, value int) error {
	return m.at(i).Update(m.Context(), func(tx *Tx) error { numbers.Put(tx, key, value); return nil })
}

func (m *mesh) has(i int, key string) bool {
	_, ok := numbers.Get(m.at(i).Content(), key)
	return ok
}

func (m *mesh) role(i int) Role {
	role, _ := m.at(i).Role()
	return role
}

// steering lists the running members that steer.
func (m *mesh) steering() (list []int) {
	for i := range maxMembers + 1 {
		if s := m.at(i); s != nil && s.Steers() {
			list = append(list, i)
		}
	}
	return list
}

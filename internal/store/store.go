// Package store holds what a controller cannot learn again from the mesh, in
// typed tables, and replicates it among the members of a cluster. Reads are
// local and always work. A write returns once a majority has it on disk.
//
// A controller on its own is a cluster of one. Raft orders the writes, with
// timeouts long enough for a lossy path. Beside it the members watch each other
// (watch.go), and so agree much sooner on the one that steers (steward.go).
package store

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"
	"unicode/utf8"

	"github.com/olsdn/olsdn/internal/limit"
	"github.com/olsdn/olsdn/internal/rest"
)

const (
	maxKey   = 512
	maxValue = 256 << 10
	// maxContent is for all keys and values, which a new member must fetch over the mesh.
	maxContent = 16 << 20

	defaultPatience = 5 * time.Second
)

var contentFull = limit.New("store_size")

// ErrNoQuorum is in the error of a change that too few controllers could take.
var ErrNoQuorum = rest.NoQuorum.Errorf("no quorum")

func checkRow(key string, value []byte) error {
	switch {
	case key == "" || len(key) > maxKey || !utf8.ValidString(key):
		return rest.BadRequest.Errorf("a name must be 1 to %d bytes of UTF-8", maxKey)
	case len(value) > maxValue:
		return rest.TooLarge.Errorf("a value may take %d KiB at most", maxValue>>10)
	}
	return nil
}

// Config is what a store needs to be part of a cluster.
type Config struct {
	// Name is how admins know this controller.
	Name string
	// Listen is where connections for Serve arrive. It may be every address.
	Listen netip.AddrPort
	// Dial returns an authenticated connection to another controller's Serve.
	Dial func(ctx context.Context, addr netip.AddrPort) (net.Conn, error)
	// Patience is how long a member may be silent before it is taken to be gone.
	Patience time.Duration
	Log      *slog.Logger
}

// Store is safe for concurrent use.
type Store struct {
	cfg     Config
	dir     string
	unlock  func()
	content atomic.Pointer[Content]
	changed chan struct{}
	// writing is held by this controller's one Update.
	writing chan struct{}
	// reshaping is held while one node takes the place of another.
	reshaping sync.Mutex

	mu      sync.Mutex
	node    *node // nil in memory
	joining *node // catches up with another cluster, and is not yet in force
	closed  bool
	role    Role
	newRole chan struct{}
}

// Memory returns a store that keeps nothing beyond the process.
func Memory() *Store {
	return &Store{
		changed: make(chan struct{}, 1),
		writing: make(chan struct{}, 1),
		role:    Role{Steers: true, Leads: true},
		newRole: make(chan struct{}),
	}
}

// Open opens the store in a folder, and makes it if there is none. One
// that is damaged, or of a newer format, is refused and left as it is.
func Open(dir string, cfg Config) (*Store, error) {
	s := Memory()
	cfg.Patience = cmp.Or(cfg.Patience, defaultPatience)
	cfg.Log = cmp.Or(cfg.Log, slog.New(slog.DiscardHandler))
	if cfg.Dial == nil {
		cfg.Dial = func(context.Context, netip.AddrPort) (net.Conn, error) { return nil, errors.ErrUnsupported }
	}
	s.cfg, s.dir = cfg, dir
	var err error
	if s.unlock, err = lockFolder(dir); err != nil {
		return nil, err
	}
	l, found, err := readLabel(dir)
	if err == nil && found {
		var n *node
		if n, err = s.startNode(l, false); err == nil {
			s.adopt(n)
		}
	} else if err == nil {
		err = s.found(nil)
	}
	if err != nil {
		s.unlock()
		return nil, err
	}
	return s, nil
}

// Close ends the store.
func (s *Store) Close() error {
	s.reshaping.Lock()
	defer s.reshaping.Unlock()
	s.mu.Lock()
	n, closed := s.node, s.closed
	s.closed = true
	s.mu.Unlock()
	if n == nil || closed {
		return nil
	}
	defer s.unlock()
	return n.stop()
}

// Content returns the latest content that this controller knows.
func (s *Store) Content() *Content { return s.content.Load() }

// Changed wakes its one reader after the content has changed.
func (s *Store) Changed() <-chan struct{} { return s.changed }

func (s *Store) publish(c *Content) {
	if s.content.Swap(c) != c {
		nudge(s.changed)
	}
}

func nudge(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

func (s *Store) current() *node {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.node
}

// Update runs change on the latest content, with no other change in between, and
// returns once its writes are durable and in Content. If change returns an error,
// nothing is written. It may be run more than once, so it must change nothing but
// tx and its own results. A REST handler can return Update's error as it is.
func (s *Store) Update(ctx context.Context, change func(tx *Tx) error) error {
	select {
	case s.writing <- struct{}{}:
		defer func() { <-s.writing }()
	case <-ctx.Done():
		return ctx.Err()
	}
	if n := s.current(); n != nil {
		return n.update(ctx, change)
	}
	tx, err := prepare(s.Content(), change)
	if err == nil && len(tx.writes) > 0 {
		s.publish(tx.next)
	}
	return err
}

func prepare(base *Content, change func(tx *Tx) error) (*Tx, error) {
	tx := begin(base)
	if err := change(tx); err != nil {
		return nil, err
	}
	if tx.err == nil && contentFull.If(tx.next.bytes() > maxContent) {
		return nil, rest.TooLarge.Errorf("the store holds %d MiB at most: remove something first", maxContent>>20)
	}
	return tx, tx.err
}

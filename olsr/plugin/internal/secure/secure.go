// Package secure is olsrd's plugin of that name. Every packet ends in a digest
// of its content, its time and a key that the whole mesh shares. Clocks need
// not agree: a handshake of three messages tells two neighbours each other's
// time, and after it they drop each other's packets unless they are fresh.
package secure

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"
	"syscall"
	"time"

	"github.com/olsdn/olsdn/olsr/plugin"
	"github.com/olsdn/olsdn/olsr/plugin/internal/param"
)

// strangerPause is the least time between two log lines about dropped packets.
const strangerPause = time.Minute

var _ plugin.PacketGuard = (*guard)(nil)

// guard belongs to the routing loop. Run touches only strangers.
type guard struct {
	key      key
	keyErr   error
	addrSize int

	epoch  time.Time
	peers  map[netip.Addr]*peer
	spoken map[string]spoken // by interface

	strangers    chan plugin.Envelope
	lastStranger time.Time
}

// New makes the plugin. Without its key it only warns, so that a config can be
// checked on another machine; Ready then keeps the daemon from starting.
func New(p *param.Set) plugin.Plugin {
	g := &guard{
		addrSize: 4, peers: map[netip.Addr]*peer{}, spoken: map[string]spoken{},
		strangers: make(chan plugin.Envelope, 1),
	}
	if p.IPv6 {
		g.addrSize = 16
		p.Warnf("keyfile", "olsrd's plugin does not work with IPv6, so every neighbour must run olsdnd")
	}
	path := p.String("keyfile", "")
	if path == "" {
		path = "/etc/olsrd.d/olsrd_secure_key"
	}
	if g.key, g.keyErr = readKey(path); g.keyErr != nil {
		p.Warnf("keyfile", "%v. The daemon will not start without it", g.keyErr)
		rand.Read(g.key[:]) // should it run all the same, nobody is let in
	}
	for _, mark := range []string{"\xef\xbb\xbf", "\xff\xfe", "\xfe\xff"} {
		if bytes.HasPrefix(g.key[:], []byte(mark)) && g.keyErr == nil {
			p.Warnf("keyfile", "%s starts like a byte-order mark. As in olsrd, that is part of the key", path)
		}
	}
	p.DependsOn(g.key)
	return g
}

// readKey takes the first bytes of a file as they are. A key is not text, and
// must come out the same as in olsrd.
func readKey(path string) (k key, err error) {
	f, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		return k, fmt.Errorf("cannot read the key: %w", err)
	}
	defer f.Close()
	n, err := io.ReadFull(f, k[:])
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return k, fmt.Errorf("%s holds %d bytes, and a key needs %d", path, n, keySize)
	}
	if err != nil {
		return k, fmt.Errorf("cannot read the key: %w", err)
	}
	return k, nil
}

// Ready implements plugin.Prerequisite.
func (g *guard) Ready() error { return g.keyErr }

// Run implements plugin.Plugin. It logs for the routing loop, which must not block.
func (g *guard) Run(ctx context.Context, host plugin.Host) error {
	for {
		select {
		case <-ctx.Done():
			return nil
		case env := <-g.strangers:
			host.Log().Warn("dropping packets that are not signed with our key", "from", env.From, "interface", env.Interface)
		}
	}
}

func (g *guard) noteStranger(now time.Time, env plugin.Envelope) {
	if now.Sub(g.lastStranger) < strangerPause {
		return
	}
	g.lastStranger = now
	select {
	case g.strangers <- env:
	default:
	}
}

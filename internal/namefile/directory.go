package namefile

import (
	"context"
	"errors"
	"io/fs"
	"log/slog"
	"net/netip"
	"strings"
	"sync/atomic"
	"time"

	"github.com/olsdn/olsdn/internal/meshfile"
	"github.com/olsdn/olsdn/internal/overview"
	"github.com/olsdn/olsdn/internal/textfile"
)

const (
	maxBytes = 32 << 20
	// A URL may be served across the mesh, and names seldom change.
	fileInterval, urlInterval = 10 * time.Second, 2 * time.Minute
)

// usual is where nameservice writes, the latlon file by OpenWrt's default.
var usual = []string{"/var/run/latlon.js", "/var/run/hosts_olsr"}

// Directory follows some files. It is safe for concurrent use.
type Directory struct {
	sources []*source
	places  atomic.Pointer[Places]
}

type source struct {
	name     string
	optional bool
	places   Places // the last that could be read
	due      time.Time
	failing  bool
}

// Follow reads files and http URLs, now and then again until ctx ends. Earlier
// ones take precedence. Given none, it reads nameservice's files if they exist.
func Follow(ctx context.Context, names []string, log *slog.Logger) *Directory {
	d, optional := &Directory{}, len(names) == 0
	if optional {
		names = usual
	}
	for _, name := range names {
		d.sources = append(d.sources, &source{name: name, optional: optional})
	}
	d.places.Store(&Places{})
	go func() {
		for ctx.Err() == nil {
			d.refresh(ctx, time.Now(), log)
			select {
			case <-time.After(fileInterval):
			case <-ctx.Done():
			}
		}
	}()
	return d
}

// Place returns what is known of a router, which may be nothing.
func (d *Directory) Place(addr netip.Addr) overview.Place { return (*d.places.Load())[addr] }

func (d *Directory) refresh(ctx context.Context, now time.Time, log *slog.Logger) {
	all := Places{}
	for _, s := range d.sources {
		if !now.Before(s.due) {
			err := s.read(ctx, now)
			failing := err != nil && (!s.optional || !errors.Is(err, fs.ErrNotExist))
			if failing && !s.failing && ctx.Err() == nil {
				log.Warn("cannot read routers' names and positions; the last ones hold", "error", err)
			}
			s.failing = failing
		}
		for addr, place := range s.places {
			all.add(addr, place)
		}
	}
	d.places.Store(&all)
}

func (s *source) read(ctx context.Context, now time.Time) (err error) {
	var text, shown string
	if strings.Contains(s.name, "://") {
		if text, shown, err = meshfile.Download(ctx, s.name); err == nil {
			s.due = now.Add(urlInterval)
		}
	} else {
		shown = s.name
		text, _, err = textfile.ReadGuessing(s.name, maxBytes)
	}
	if err != nil {
		return err
	}
	places := Places{}
	if places.parse(text) == 0 && !s.optional {
		return errors.New(shown + ": it names no router: want nameservice's hosts-file or latlon-file")
	}
	s.places = places
	return nil
}

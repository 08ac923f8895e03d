// Package store holds what a controller cannot learn again from the mesh, in
// typed tables. Reads are local and always work. A write returns once it is on
// disk.
package store

import (
	"context"
	"encoding/json"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"
	"unicode/utf8"

	"go.etcd.io/bbolt"

	"github.com/olsdn/olsdn/internal/rest"
)

const (
	maxKey   = 512
	maxValue = 256 << 10
	// maxContent is for all keys and values, which a new member must fetch over the mesh.
	maxContent = 16 << 20
)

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

// Store is safe for concurrent use.
type Store struct {
	content atomic.Pointer[Content]
	changed chan struct{}
	writing sync.Mutex
	db      *bbolt.DB
}

// Memory returns a store that keeps nothing beyond the process.
func Memory() *Store { return &Store{changed: make(chan struct{}, 1)} }

// Open opens the store in a folder, and makes it if there is none.
func Open(dir string) (*Store, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	db, err := bbolt.Open(filepath.Join(dir, "tables.db"), 0o600, &bbolt.Options{Timeout: time.Second})
	if err != nil {
		return nil, err
	}
	s := Memory()
	s.db = db
	var writes []write
	err = db.View(func(tx *bbolt.Tx) error {
		return tx.ForEach(func(table []byte, b *bbolt.Bucket) error {
			return b.ForEach(func(key, value []byte) error {
				writes = append(writes, write{string(table), string(key), json.RawMessage(string(value))})
				return nil
			})
		})
	})
	s.content.Store(s.Content().with(writes))
	return s, err
}

// Close ends the store.
func (s *Store) Close() error {
	if s.db == nil {
		return nil
	}
	return s.db.Close()
}

// Content returns the latest content that this controller knows.
func (s *Store) Content() *Content { return s.content.Load() }

// Changed wakes its one reader after the content has changed.
func (s *Store) Changed() <-chan struct{} { return s.changed }

// Update runs change on the latest content, with no other change in between, and
// returns once its writes are durable and in Content. If change returns an error,
// nothing is written. It may be run more than once, so it must change nothing but
// tx and its own results. A REST handler can return Update's error as it is.
func (s *Store) Update(_ context.Context, change func(tx *Tx) error) error {
	s.writing.Lock()
	defer s.writing.Unlock()
	tx := begin(s.Content())
	if err := change(tx); err != nil {
		return err
	}
	if tx.err != nil || len(tx.writes) == 0 {
		return tx.err
	}
	if tx.next.bytes() > maxContent {
		return rest.TooLarge.Errorf("the store holds %d MiB at most: remove something first", maxContent>>20)
	}
	if s.db != nil {
		if err := s.db.Update(tx.save); err != nil {
			return err
		}
	}
	s.content.Store(tx.next)
	select {
	case s.changed <- struct{}{}:
	default:
	}
	return nil
}

func (tx *Tx) save(to *bbolt.Tx) error {
	for _, w := range tx.writes {
		b, err := to.CreateBucketIfNotExists([]byte(w.Table))
		if err == nil && w.Value == nil {
			err = b.Delete([]byte(w.Key))
		} else if err == nil {
			err = b.Put([]byte(w.Key), w.Value)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

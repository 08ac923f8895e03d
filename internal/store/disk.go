package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"os"
	"path/filepath"
	"runtime/debug"
	"sync"
	"time"

	"github.com/hashicorp/raft"
	"go.etcd.io/bbolt"
)

const logFile = "raft.db"

var (
	keyTerm = []byte("CurrentTerm") // Raft's own
	// keyApplied lets a member that starts without a quorum know what was committed.
	keyApplied = []byte("Applied")
)

// disk is Raft's log and votes. It adds checksums, which bbolt lacks, and keeps
// a failed write from ending the process.
type disk struct {
	*boltStore

	mu sync.Mutex
	// term could not be written yet. Raft panics if told so. It is just as safe to
	// write nothing else before it: the member then neither votes nor acknowledges.
	term    uint64
	failure error // of the last write
}

func openDisk(folder string, readOnly bool) (*disk, error) {
	db, err := openBolt(filepath.Join(folder, logFile), readOnly)
	return &disk{boltStore: db}, err
}

func (d *disk) write(do func() error) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.term != 0 {
		if d.failure = d.boltStore.SetUint64(keyTerm, d.term); d.failure != nil {
			return d.failure
		}
		d.term = 0
	}
	d.failure = do()
	return d.failure
}

func (d *disk) trouble() error {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.failure
}

func (d *disk) Set(key, value []byte) error {
	return d.write(func() error { return d.boltStore.Set(key, value) })
}

func (d *disk) SetUint64(key []byte, value uint64) error {
	if !bytes.Equal(key, keyTerm) {
		return d.write(func() error { return d.boltStore.SetUint64(key, value) })
	}
	d.mu.Lock()
	d.term = value
	d.mu.Unlock()
	_ = d.write(func() error { return nil }) // the next write reports it
	return nil
}

func (d *disk) StoreLog(entry *raft.Log) error { return d.StoreLogs([]*raft.Log{entry}) }

func (d *disk) StoreLogs(entries []*raft.Log) error {
	sealed := make([]*raft.Log, len(entries))
	for i, entry := range entries {
		own := *entry
		own.Extensions = checksum(entry)
		sealed[i] = &own
	}
	if err := d.write(func() error { return d.boltStore.StoreLogs(sealed) }); err != nil {
		return writeError{err}
	}
	return nil
}

// writeError is the failure of an entry that is certainly not in the log.
type writeError struct{ error }

func (d *disk) GetLog(index uint64, entry *raft.Log) error {
	if err := d.boltStore.GetLog(index, entry); err != nil {
		return err
	}
	if entry.Index != index || !bytes.Equal(entry.Extensions, checksum(entry)) {
		return errors.New("wrong checksum")
	}
	entry.Extensions = nil
	return nil
}

func checksum(entry *raft.Log) []byte {
	sum := crc32.NewIEEE()
	fmt.Fprintln(sum, entry.Index, entry.Term, uint8(entry.Type))
	sum.Write(entry.Data)
	return binary.BigEndian.AppendUint32(nil, sum.Sum32())
}

// replay checks all that a folder holds, writing nothing, and brings the machine
// to where it last was. Raft would wait for a quorum before it did so.
func replay(folder string, snapshots raft.SnapshotStore, m *machine) (err error) {
	// bbolt maps the file and trusts it: a torn one ends in a panic or a bus error.
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if fault := recover(); fault != nil {
			err = fmt.Errorf("%s is torn (%.100v)", logFile, fault)
		}
	}()
	if err := checkPages(filepath.Join(folder, logFile)); err != nil {
		return fmt.Errorf("%s: %w", logFile, err)
	}
	next, err := loadSnapshot(snapshots, m)
	if err != nil {
		return fmt.Errorf("its snapshot: %w", err)
	}
	d, err := openDisk(folder, true)
	if err != nil {
		return fmt.Errorf("%s: %w", logFile, err)
	}
	defer d.Close()
	applied, _ := d.GetUint64(keyApplied) // none is zero
	first, _ := d.FirstIndex()
	last, _ := d.LastIndex()
	for index := min(max(first, 1), next); index <= max(last, applied); index++ {
		var entry raft.Log
		err := d.GetLog(index, &entry)
		if index < next && errors.Is(err, raft.ErrLogNotFound) {
			continue // a snapshot from the leader has taken its place
		} else if err != nil {
			return fmt.Errorf("%s: entry %d: %w", logFile, index, err)
		}
		if index >= next && index <= applied {
			m.replay(&entry)
		}
	}
	return nil
}

// checkPages reads every page that is in use.
func checkPages(path string) error {
	info, err := os.Stat(path)
	if err != nil {
		return errors.Unwrap(err)
	} else if info.Size() == 0 {
		return errors.New("it is empty")
	}
	db, err := bbolt.Open(path, 0, &bbolt.Options{ReadOnly: true, Timeout: time.Second})
	if err != nil {
		return err
	}
	defer db.Close()
	return db.View(func(tx *bbolt.Tx) error {
		if tx.Size() > info.Size() {
			return fmt.Errorf("it has %d of its %d bytes", info.Size(), tx.Size())
		}
		return tx.ForEach(func(_ []byte, b *bbolt.Bucket) error {
			return b.ForEach(func(_, _ []byte) error { return nil })
		})
	})
}

// loadSnapshot returns the first entry that the newest snapshot does not cover.
func loadSnapshot(snapshots raft.SnapshotStore, m *machine) (next uint64, err error) {
	list, err := snapshots.List()
	if err != nil || len(list) == 0 {
		return 1, err
	}
	_, source, err := snapshots.Open(list[0].ID)
	if err != nil {
		return 0, err
	}
	defer source.Close()
	return list[0].Index + 1, m.Restore(source)
}

package store

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"slices"
	"time"

	"github.com/olsdn/olsdn/internal/rest"
	"github.com/olsdn/olsdn/internal/textfile"
)

// MaxBackup is the longest backup, in bytes.
const MaxBackup = maxCommand

const backupFormat = "olsdn-backup"

// Backup is all tables at one revision. It has no members, so any cluster can take it.
type Backup struct {
	Format   string    `json:"format"`
	Version  int       `json:"version"`
	Made     time.Time `json:"made"`
	Revision uint64    `json:"revision"`
	// Sum is the SHA-256 of Tables, as compact JSON with sorted keys.
	Sum    string                                `json:"sha256"`
	Tables map[string]map[string]json.RawMessage `json:"tables"`
}

// Backup returns all but the tables named. With a leader, it has every change that
// was acknowledged before the call. Without one it is what this member knows.
func (s *Store) Backup(ctx context.Context, except ...string) Backup {
	if s.Status().Quorum {
		_ = s.Update(ctx, func(*Tx) error { return nil }) // a backup matters most when the cluster fails
	}
	return backupOf(s.Content(), except)
}

func backupOf(c *Content, except []string) Backup {
	b := Backup{
		Format: backupFormat, Version: formatVersion, Made: time.Now().UTC().Truncate(time.Second),
		Revision: c.Revision(), Tables: map[string]map[string]json.RawMessage{},
	}
	for _, name := range c.Tables() {
		if !slices.Contains(except, name) {
			b.Tables[name] = c.table(name)
		}
	}
	b.Sum = b.sum()
	return b
}

func (b Backup) sum() string {
	// Every value has been through a decoder or an encoder, so none of this can fail.
	text, _ := json.Marshal(b.Tables)
	var sorted any
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.UseNumber()
	_ = decoder.Decode(&sorted)
	text, _ = json.Marshal(sorted)
	sum := sha256.Sum256(text)
	return hex.EncodeToString(sum[:])
}

// Rows counts the keys of all tables.
func (b Backup) Rows() (n int) {
	for _, rows := range b.Tables {
		n += len(rows)
	}
	return n
}

// Write saves the backup, whole or not at all, for its owner's eyes only.
func (b Backup) Write(path string) error {
	text, err := json.Marshal(b)
	if err == nil {
		_, err = textfile.WriteIfChanged(path, append(text, '\n'), 0o600)
	}
	return err
}

// ReadBackup reads and checks a file.
func ReadBackup(path string) (b Backup, err error) {
	text, err := textfile.Read(path, MaxBackup)
	if err != nil {
		return b, err
	}
	if version := versionOf(text); version > formatVersion {
		b = Backup{Format: backupFormat, Version: version}
	} else if err := json.Unmarshal([]byte(text), &b); err != nil {
		return b, fmt.Errorf("%s is cut short, or is not from \"olsdn backup\": %w", path, err)
	}
	if err := b.check(); err != nil {
		return b, fmt.Errorf("%s: %w", path, err)
	}
	return b, nil
}

func (b Backup) check() error {
	switch {
	case b.Format != backupFormat || b.Version < 1:
		return rest.BadRequest.Errorf("this is not from \"olsdn backup\"")
	case b.Version > formatVersion:
		return rest.BadRequest.Errorf("the backup has format %d, and this olsdn reads up to %d", b.Version, formatVersion)
	case b.Sum != b.sum():
		return rest.BadRequest.Errorf("the backup is damaged: its tables do not match its checksum")
	}
	return nil
}

// Restore makes the content that of a backup, in one change. In the tables named,
// rows that are there now stay as they are, and the backup only adds to them.
func (s *Store) Restore(ctx context.Context, b Backup, keep ...string) error {
	if err := b.check(); err != nil {
		return err
	}
	return s.Update(ctx, func(tx *Tx) error {
		for _, w := range tx.base.dump() {
			if _, stays := b.Tables[w.Table][w.Key]; !stays && !slices.Contains(keep, w.Table) {
				tx.write(write{Table: w.Table, Key: w.Key})
			}
		}
		for table, rows := range b.Tables {
			for key, value := range rows {
				old, held := tx.table(table)[key]
				if !held || !slices.Contains(keep, table) && !bytes.Equal(old, value) {
					Table[json.RawMessage](table).Put(tx, key, value)
				}
			}
		}
		return nil
	})
}

package store

import (
	"bytes"
	"encoding/json"
	"io"
	"net"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/hashicorp/raft"
)

// FuzzBackup repairs the checksum, which the fuzzer could not guess.
func FuzzBackup(f *testing.F) {
	f.Add(`{"format":"olsdn-backup","version":1,"tables":{"leases":{"a":{"rate":1e3},"b":null},"":{"":[]}}}`)
	path := filepath.Join(f.TempDir(), "backup")
	f.Fuzz(func(t *testing.T, text string) {
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		b, _ := ReadBackup(path)
		b.Sum = b.sum()
		s := Memory()
		if s.Restore(t.Context(), b) != nil {
			if len(s.Content().Tables()) > 0 {
				t.Error("a refused backup changed the store")
			}
			return
		}
		if err := backupOf(s.Content(), nil).Write(path); err != nil {
			t.Fatal(err)
		}
		if again, err := ReadBackup(path); err != nil || again.Rows() > b.Rows() {
			t.Errorf("%d rows came back as %d, %v", b.Rows(), again.Rows(), err)
		}
	})
}

// FuzzMachine feeds the state machine what the disk or another member might.
func FuzzMachine(f *testing.F) {
	rows := []write{{Table: "t", Key: "k", Value: json.RawMessage(`{"a":1}`)}, {Table: "t", Key: "gone"}}
	saved, _ := json.Marshal(snapshot{Index: 3, Revision: 2, Rows: rows})
	entry, _ := json.Marshal(command{Base: 2, Writes: rows})
	f.Add(saved, entry)
	f.Fuzz(func(t *testing.T, saved, entry []byte) {
		m := newMachine()
		_ = m.Restore(io.NopCloser(bytes.NewReader(saved)))
		m.Apply(&raft.Log{Index: m.state.Load().index + 1, Data: entry})
		if _, err := json.Marshal(m.state.Load().content.dump()); err != nil {
			t.Errorf("the content cannot be saved: %v", err)
		}
	})
}

func FuzzFrame(f *testing.F) {
	f.Add([]byte("\x00\x00\x00\x1c" + `{"error":{"code":"no"},"":1}`))
	f.Add([]byte("\xff\xff\xff\xff"))
	f.Fuzz(func(t *testing.T, data []byte) {
		ours, theirs := net.Pipe()
		defer ours.Close()
		go func() {
			_, _ = theirs.Write(data)
			theirs.Close()
		}()
		if r, err := (&line{Conn: ours}).reply(time.Minute); err == nil && (r.Error != nil || r.Stranger) {
			t.Errorf("the refusal %+v passed for an answer", r)
		}
	})
}

func FuzzLabel(f *testing.F) {
	f.Add(`{"version":1,"member":"abcdefghijkl","cluster":"c"}`)
	dir := f.TempDir()
	f.Fuzz(func(t *testing.T, text string) {
		if err := os.WriteFile(filepath.Join(dir, labelFile), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		if l, found, err := readLabel(dir); found == (err != nil) || found && l.Version > formatVersion {
			t.Errorf("got %+v, %v, %v", l, found, err)
		}
	})
}

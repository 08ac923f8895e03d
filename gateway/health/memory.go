package health

import (
	"bytes"
	"encoding/json"
	"errors"
	"io/fs"
	"log/slog"
	"os"
	"slices"

	"github.com/olsdn/olsdn/gateway/health/internal/damp"
)

const memoryVersion = 1

// memory is what outlives the process. Routes and rules need none: they carry our mark.
type memory struct {
	Version int
	damp.Memory
	Filter filter

	written []byte
}

// recall returns an empty memory if the file is of no use.
func recall(path string, log *slog.Logger) (m memory) {
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return memory{}
	}
	if err == nil {
		err = json.Unmarshal(data, &m)
	}
	if err == nil && (m.Version != memoryVersion || !slices.Contains([]damp.Verdict{damp.Unknown, damp.Up, damp.Down}, m.Verdict)) {
		err = errors.New("it is not of this version")
	}
	if err != nil {
		log.Warn("cannot use the uplink's saved verdict", "file", path, "reason", err)
		return memory{}
	}
	return m
}

// write replaces the file at once, if there is news.
func (m *memory) write(path string) error {
	m.Version = memoryVersion
	data, err := json.Marshal(m)
	if err != nil || path == "" || bytes.Equal(data, m.written) {
		return err
	}
	if err := os.WriteFile(path+".new", data, 0o600); err != nil {
		return err
	}
	if err := os.Rename(path+".new", path); err != nil {
		return err
	}
	m.written = data
	return nil
}

func forget(path string) error {
	if err := os.Remove(path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

package migrate

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/olsdn/olsdn/internal/textfile"
)

const (
	recordVersion = 1
	maxRecordSize = 1 << 20
)

type phase string

const (
	phaseTrial      phase = "trial"
	phaseConfirmed  phase = "confirmed"
	phaseGoingBack  phase = "going back"
	phaseRolledBack phase = "rolled back"
)

func (p phase) unfinished() bool { return p == phaseTrial || p == phaseGoingBack }

// record is all that going back needs. It is on disk before anything changes.
type record struct {
	Version int       `json:"version"`
	Phase   phase     `json:"phase"`
	Since   time.Time `json:"since"`
	Reason  string    `json:"reason,omitempty"` // for going back
	Program program   `json:"program"`
	Daemons []daemon  `json:"daemons"`

	path string
}

func readRecord(path string) (*record, error) {
	text, err := textfile.Read(path, maxRecordSize)
	if err != nil {
		return nil, err
	}
	r, err := parseRecord(text)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	r.path = path
	return r, nil
}

func parseRecord(text string) (*record, error) {
	r := new(record)
	err := json.NewDecoder(strings.NewReader(text)).Decode(r)
	switch {
	case r.Version > recordVersion:
		return nil, fmt.Errorf("the record has version %d, and this olsdn reads %d: use the olsdn that wrote it", r.Version, recordVersion)
	case err != nil:
		return nil, fmt.Errorf("not a record of a migration: %w", err)
	case r.Version != recordVersion, !filepath.IsAbs(string(r.Program)), len(r.Daemons) == 0,
		!slices.Contains([]phase{phaseTrial, phaseConfirmed, phaseGoingBack, phaseRolledBack}, r.Phase),
		slices.ContainsFunc(r.Daemons, func(d daemon) bool { return len(d.Args) == 0 || d.LockFile == "" }):
		return nil, errors.New("the record lacks its version, phase, program or daemons")
	}
	return r, nil
}

// enter moves to a phase, and returns once that is on disk.
func (r *record) enter(p phase, reason string) error {
	r.Version, r.Phase, r.Reason, r.Since = recordVersion, p, reason, time.Now().Truncate(time.Second)
	data, err := json.MarshalIndent(r, "", "  ")
	if err != nil {
		return err
	}
	if err := os.MkdirAll(filepath.Dir(r.path), 0o755); err != nil {
		return err
	}
	// It holds olsrd's environment, which only root may read.
	if _, err := textfile.WriteIfChanged(r.path, append(data, '\n'), 0o600); err != nil {
		return err
	}
	return syncPath(filepath.Dir(r.path))
}

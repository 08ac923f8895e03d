package pki

import (
	"path/filepath"
	"time"
)

// Expiry returns when the certificate that is now in an identity's folder ends.
func Expiry(dir string) (time.Time, error) {
	holder, err := ReadHolder(filepath.Join(dir, certFile))
	return holder.Expires, err
}

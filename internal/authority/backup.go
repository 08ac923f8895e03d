package authority

import (
	"slices"

	"github.com/olsdn/olsdn/internal/store"
)

// TokenTable stays out of backups, from which a used token could come back to life.
const TokenTable = string(tokens)

// Tables names those that a restored backup may add to, but must not turn back.
func Tables() []string {
	return []string{string(issued), string(revoked), string(notices), string(tokens)}
}

// Learnt reports whether a table holds only what a controller gets with no admin, from the mesh.
func Learnt(content *store.Content, table string) bool {
	if table == string(revoked) {
		return slices.Equal(revoked.Keys(content), notices.Keys(content))
	}
	return table == string(issued) || table == string(notices)
}

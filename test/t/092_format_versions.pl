# Indexes that earlier releases wrote still work. Every release must pass this on the same files:
# if it fails, a format has changed, and users' indexes would fail in the same way.
use strict;
use warnings;

use Config;
use File::Copy;
use FlashTest qw(%OPERATORS);
use Nearest;
use PostgreSQL::Test::Cluster;
use PostgreSQL::Test::Utils;
use Test::More;

plan skip_all => 'the files are from a 64-bit little-endian machine' if $Config{byteorder} ne '12345678';

# The tables of each directory of test/fixtures, which gets a database of its name. A table's indexes
# are named for it and their class, and each has a kind of graph, or none while it is untrained.
# "slots" lists what their node pages hold besides ordinary nodes, and "work" is the share of an
# index that a query may read, where that is more than usual. Codes are plain and the layout is fast
# unless "coding" and "compact" say otherwise, and "keys" is a condition on all the key columns.
my %FIXTURES = (
	format1 => {
		built => { rows => 1045, graphs => { l2 => 'hnsw', ip => 'hnsw' }, slots => 'free twin' },
		grown => { rows => 1045, graphs => { cosine => 'hnsw' }, slots => 'free twin', work => 0.75 },
		wide => { rows => 1045, graphs => { l2 => 'hnsw' }, slots => 'free tombstone twin', dimensions => 300 },
		untrained => { rows => 190, graphs => { l1 => '' }, slots => 'free' }
	},
	format1_kinds => {
		kinds => {
			rows => 1080,
			graphs => { l1 => 'hnsw', l2 => 'nsg', ip => 'taumg', cosine => 'nsg' },
			slots => 'free tombstone twin'
		},
		cancelled => { rows => 1080, graphs => { l2 => 'hnsw' }, slots => 'dead free tombstone twin' },
		young => { rows => 270, graphs => { cosine => '' }, slots => 'free' },
		unused => { rows => 0, graphs => { ip => '' }, slots => '' }
	},
	format1_pgvector => {
		halves => {
			rows => 1140,
			graphs => { l2 => 'taumg', ip => 'nsg', cosine => 'hnsw', l1 => 'hnsw' },
			slots => 'free tombstone twin',
			type => 'halfvec'
		},
		singles => { rows => 285, graphs => { l2 => '' }, slots => 'free' }
	},
	format2 => {
		plain => {
			rows => 1140,
			graphs => { l2 => 'hnsw', ip => 'nsg', l1 => 'taumg' },
			compact => 'l2 l1',
			slots => 'free shared tombstone twin'
		},
		keyed => {
			rows => 1140,
			graphs => { cosine => 'hnsw' },
			keys => q{id % 2 = 0 AND id % 3::bigint > 0 AND md5((id % 4)::text)::uuid = md5('2')::uuid
				AND (id % 5)::text = '3'},
			slots => 'free shared twin',
			work => 0.75
		},
		lopsided => {
			rows => 1140,
			graphs => { l2 => 'hnsw', cosine => 'hnsw' },
			coding => 'direction',
			compact => 'cosine',
			slots => 'free shared tombstone twin',
			queries => 'SELECT v AS query FROM lopsided WHERE id BETWEEN 308 AND 328'
		},
		clustered => {
			rows => 1140,
			graphs => { l2 => 'hnsw' },
			coding => 'offset',
			slots => 'free shared tombstone twin',
			queries => 'SELECT v AS query FROM clustered WHERE id BETWEEN 308 AND 328'
		},
		young => { rows => 285, graphs => { cosine => '' }, keys => 'id % 2 = 1', key_bytes => 4, slots => 'free' }
	},
	format2_pgvector => {
		halves => {
			rows => 1140,
			graphs => { l2 => 'hnsw', cosine => 'hnsw' },
			compact => 'l2',
			slots => 'free shared tombstone twin',
			type => 'halfvec'
		},
		singles => { rows => 285, graphs => { l2 => '' }, slots => 'free' }
	});

# With up to 32 dimensions, and no keys.
my $UNTRAINED_NODE_BYTES = 92;

my $node = PostgreSQL::Test::Cluster->new('formats');
$node->init(extra => [ $node->pg_version >= 18 ? '--no-data-checksums' : () ]);
$node->append_conf(
	'postgresql.conf', q{
	autovacuum = off
	enable_seqscan = off
	log_statement = none
	shared_buffers = 64MB});
$node->start;

if (!has_extension($node, 'vector'))
{
	delete @FIXTURES{ grep { /_pgvector$/ } keys %FIXTURES };
  SKIP: { skip 'pgvector is not installed', 1 }
}

my (@tables, @indexes);
for my $database (sort keys %FIXTURES)
{
	for my $from (sort keys %{ $FIXTURES{$database} })
	{
		my %table = (%{ $FIXTURES{$database}{$from} }, database => $database, from => $from);

		($table{format}) = $database =~ /(\d+)/;
		push @tables, \%table;
		push @indexes, map {
			+{  work => $_ eq 'l1' ? 0.6 : 0.35,
				%table,
				table => \%table,
				index => "${from}_$_",
				order => "v $OPERATORS{$_} query",
				graph => $table{graphs}{$_},
				layout => ($table{compact} // '') =~ /\b$_\b/ ? 'compact' : 'fast'
			}
		} sort keys %{ $table{graphs} };
	}
}

sub sql
{
	my ($case, $sql) = @_;

	return $node->safe_psql($case->{database}, $sql);
}

# Create the relations empty, and put the fixtures' files in place of theirs.
sub install_fixtures
{
	my %copies;

	for my $name (sort keys %FIXTURES)
	{
		my $files = PostgreSQL::Test::Utils::tempdir();

		system_or_bail('tar', '-C', $files, '-xf', "test/fixtures/$name/files.tar.xz");
		$node->safe_psql('postgres', "CREATE DATABASE $name");
		$node->safe_psql($name, slurp_file("test/fixtures/$name/schema.sql"));
		my %paths = split /[|\n]/, $node->safe_psql(
			$name, q{
			SELECT relname || fork, pg_relation_filepath(oid) || fork
			FROM pg_class, unnest(ARRAY['', '_fsm']) AS fork WHERE relnamespace = 'public'::regnamespace});
		$copies{"$files/$_"} = $paths{$_} for grep { !/^\./ } slurp_dir($files);
	}
	$node->stop;
	for my $file (keys %copies)
	{
		copy($file, $node->data_dir . "/$copies{$file}") or die "could not copy $file: $!";
	}
	$node->start;
	sql($_, "ANALYZE $_->{from}") for @tables;
}

# The format version in an index's file, and the unusual slots of its current generation. The offsets
# are those of docs/internals/format.md, after the 24 bytes of a page's header.
sub read_file
{
	my ($case) = @_;
	my $untrained_size = $UNTRAINED_NODE_BYTES + ($case->{key_bytes} // 0);
	my ($path, $size) = split /\|/, sql(
		$case, qq{
		SELECT pg_relation_filepath('$case->{index}'), coalesce(node_bytes, $untrained_size)
		FROM flash_hnsw_stats('$case->{index}')});
	my ($meta, @pages) = unpack '(a8192)*', slurp_file($node->data_dir . "/$path");
	my ($version, $generation) = unpack '@28 L @48 L', $meta;
	my %seen;

	for my $page (grep { substr($_, 8184, 6) eq pack('L S', $generation, 3) } @pages)
	{
		for my $slot (0 .. int(8160 / $size) - 1)
		{
			my ($state, $role, $further_rows) = unpack 'C C @14 S', substr($page, 24 + $slot * $size, 16);

			$seen{ ('free', $role == 2 ? 'twin' : '', 'tombstone', 'dead')[$state] } = 1;
			$seen{shared} = 1 if $further_rows > 0;
		}
	}
	return ($version, join ' ', sort grep { $_ } keys %seen);
}

sub model_of
{
	my ($case) = @_;

	return sql(
		$case, qq{
		SELECT generation, CASE WHEN subspaces > 0 THEN concat_ws(' ', graph, coding, layout) END
		FROM flash_hnsw_stats('$case->{index}')});
}

sub index_ok
{
	my ($case, $when) = @_;
	my $name = "$case->{index}, $when";
	my $rows = $case->{table}{rows};
	my $distance = $case->{order} =~ s/query/(SELECT v FROM $case->{from} WHERE id = 3)/r;

	is( sql(
			$case, qq{
			SELECT heap_rows FROM flash_hnsw_check('$case->{index}');
			SELECT count(*), count(DISTINCT id) FROM (SELECT id FROM $case->{from} ORDER BY $distance) AS found}),
		"$rows\n$rows|$rows",
		"$name: checks clean, and a scan returns every row once");
	nearest_ok($name, %$case, node => $node) if $rows > 0;
	return if !$case->{keys};

	my $keyed = "SELECT id FROM $case->{from} WHERE $case->{keys} ORDER BY $distance";
	my $plain_scan = 'SET flash_hnsw.custom_scan = off; SET enable_sort = off;';
	my $ids = "SELECT array_agg(id ORDER BY id) FROM ($keyed) AS found";

	like(sql($case, "$plain_scan EXPLAIN $ids"), qr/Index Cond/, "$name: the index tests the keys");
	is(sql($case, "$plain_scan $ids"), sql($case, "SET enable_indexscan = off; $ids"), "$name: and has them right");
}

# Replace some rows by others that lie near old ones, so that the stored model is still the one to
# use. The inserts come on both sides of VACUUM, to meet the stored free slots and then the new ones.
sub write_to
{
	my ($table) = @_;
	my $from = $table->{from};
	my $shift = 'array_fill(0.01, ARRAY[coalesce(vector_dims(v), 1)])::' . ($table->{type} // 'vector');

	sql($table, qq{
		INSERT INTO $from SELECT -id, v + $shift FROM $from WHERE id BETWEEN 1 AND 50;
		DELETE FROM $from WHERE id BETWEEN 101 AND 200;
		VACUUM (INDEX_CLEANUP ON) $from;
		INSERT INTO $from SELECT -id, v + $shift FROM $from WHERE id BETWEEN 51 AND 100});
}

sub crash
{
	$node->stop('immediate');
	$node->start;
}

install_fixtures();
for my $case (@indexes)
{
	my ($version, $slots) = read_file($case);

	$case->{model} = $case->{graph} ? join(' ', "2|$case->{graph}", $case->{coding} // 'plain', $case->{layout}) : '1|';
	is( "$version $slots",
		"$case->{format} $case->{slots}",
		"$case->{index} is in format $case->{format}, with these slots: $case->{slots}");
	is(model_of($case), $case->{model}, "$case->{index} has the model that it was given");
	like(sql($case, "SELECT needs_reindex, reason FROM flash_hnsw_health('$case->{index}')"),
		$version == 1 ? qr/^t\|old format/ : qr/^f/, "$case->{index} is due for REINDEX only in format 1");
	index_ok($case, 'as written');
}

# Format 1 has no directory, so there a filtered scan walks, or ranks the rows that pass. Scans by L1
# end their rerank by an estimate, so this width does not make them exact.
for my $case (grep { $_->{graph} && $_->{index} !~ /_l1$/ } @indexes)
{
	my $distance = $case->{order} =~ s/query/(SELECT v FROM $case->{from} WHERE id = 3)/r;
	my $index = "BEGIN; CREATE INDEX ON $case->{from} (id); SET enable_sort = off;";
	my @filtered = map { "SELECT $distance FROM $case->{from} WHERE $_ ORDER BY 1 LIMIT 5;" } 'id > 400', 'id < 100';

	like(sql($case, "$index EXPLAIN $filtered[0] ROLLBACK"), qr/FlashScan/, "$case->{index} serves a filter");
	is( sql($case, "$index SET flash_hnsw.ef_search = 200; @filtered ROLLBACK"),
		sql($case, "SET enable_indexscan = off; @filtered"),
		"$case->{index} finds the rows that pass");
}

write_to($_) for @tables;
index_ok($_, 'after inserts and VACUUM') for @indexes;

# There has been no checkpoint, so all of those writes are replayed.
crash();
for my $case (@indexes)
{
	index_ok($case, 'after a crash');
	is(model_of($case), $case->{model}, "$case->{index} still has its stored model");
}

my @untrained = grep { !$_->{graph} } @indexes;
for my $case (@untrained)
{
	sql($case, "INSERT INTO $case->{from} " . points(1001, 2100));
	$case->{table}{rows} += 1100;
}
crash();
for my $case (@untrained)
{
	like(model_of($case), qr/^2\|\w/, "$case->{index} trains");
	index_ok($case, 'trained on the stored rows');
}

done_testing();

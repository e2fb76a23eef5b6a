"""The common names of five communities, and the syllables from which their rare names are built."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Community:
    """Texts are lists separated by spaces, commonest first. `steepness` is the surnames' Zipf exponent."""

    share: float
    steepness: float
    male: str
    female: str
    family: str
    onsets: str
    vowels: str
    codas: str
    family_endings: str


COMMUNITIES = (
    Community(
        share=0.76,
        steepness=0.95,
        male="John David James Michael Robert William Paul Thomas Peter Richard Andrew Daniel Christopher "
        "Mark Stephen Matthew George Jack Anthony Joseph Alan Oliver Edward Ian Samuel Benjamin Brian "
        "Simon Charles Martin Alexander Harry Kevin Adam Luke Joshua Philip Kenneth Graham Nicholas "
        "Ryan Colin Jonathan Patrick Henry Liam Steven Keith Timothy Neil Sean Frederick Alex Jamie "
        "Robin Francis",
        female="Mary Sarah Elizabeth Margaret Susan Emma Helen Patricia Emily Jennifer Catherine Laura Ann "
        "Julie Rebecca Karen Linda Claire Charlotte Jessica Christine Hannah Sophie Jane Olivia Barbara "
        "Rachel Amy Victoria Joan Lucy Nicola Anne Katherine Janet Deborah Alice Jean Amelia Samantha "
        "Carol Louise Grace Joanne Dorothy Chloe Ellen Eleanor Anna Isabel Julia Ruth Alex Jamie Robin "
        "Frances",
        family="Smith Jones Taylor Brown Williams Wilson Johnson Davies Robinson Wright Thompson Evans "
        "Walker White Roberts Green Hall Wood Jackson Clarke Thomas Harris Lewis Martin Cooper Hill Ward "
        "Morris Moore Clark Lee King Baker Harrison Morgan Allen James Scott Phillips Watson Davis "
        "Parker Price Bennett Young Griffiths Mitchell Kelly Cook Carter Richardson Bailey Collins Bell "
        "Shaw Murphy Miller Cox O'Brien McDonald Thomson Stewart Stuart Reid Reed Gray Grey MacDonald "
        "Johnston",
        onsets="b br c ch cl cr d f g gr h k l m n p r s sh st t th w wh",
        vowels="a a e e i o o u ea oo ai",
        codas="l ll n r rd ck m nd s t tt rn ld dd x",
        family_endings="son ton ley er s ford man ing wood well by field ham ett worth",
    ),
    Community(
        share=0.08,
        steepness=1.25,
        male="Mohammed Muhammad Ali Ahmed Abdul Omar Hassan Hussain Yusuf Ibrahim Imran Raj Amit Sanjay "
        "Tariq Khalid Bilal Hamza Arjun Rahul",
        female="Fatima Aisha Maryam Amina Zainab Priya Sara Yasmin Nadia Khadija Anita Sunita Noor Layla "
        "Samira Farah Meena Asha Salma Hana",
        family="Khan Patel Ali Singh Ahmed Hussain Begum Kaur Shah Rahman Akhtar Sharma Kumar Hassan Mahmood "
        "Iqbal Malik Islam Ibrahim Chowdhury",
        onsets="b bh d f gh h j k kh m n q r s sh t z",
        vowels="a a a i u ee",
        codas="m n r d l s z h",
        family_endings="i ani ar an wal ullah ra ia",
    ),
    Community(
        share=0.06,
        steepness=1.15,
        male="José Juan Antonio Manuel Carlos Luis Francisco Miguel Pedro Javier Jorge João Diego Pablo "
        "Andrés",
        female="María Ana Carmen Isabel Laura Lucía Rosa Marta Elena Sofía Teresa Paula Inés Dolores Beatriz",
        family="García Rodríguez González Fernández López Martínez Sánchez Pérez Silva Santos Gómez Díaz "
        "Fernandes Rodrigues Pereira Muñoz Costa Ruiz Torres Hernández",
        onsets="b c d f g l m n p r s t v z",
        vowels="a a e i o u ue",
        codas="r l n rr nd ll s rt ñ",
        family_endings="ez es o a ero ado illo eira",
    ),
    Community(
        share=0.06,
        steepness=0.85,
        male="Piotr Andrzej Tomasz Jan Aleksandr Sergei Paweł Ivan Dmitri Marek Michał Yuri Nikolai Jakub "
        "Milan",
        female="Anna Maria Katarzyna Olga Natalia Agnieszka Elena Irina Ewa Tatiana Magdalena Yulia Zofia",
        family="Nowak Kowalski Ivanov Wiśniewski Petrov Novák Wójcik Kowalczyk Shevchenko Popov Horvat "
        "Kamiński Smirnov Kovalenko Jovanović",
        onsets="b ch d dr g gr k kr l m p r s st v z zh",
        vowels="a e i o o u",
        codas="l r n b sh cz v d k",
        family_endings="ski ov enko ak ić in owicz ek",
    ),
    Community(
        share=0.04,
        steepness=1.7,
        male="Wei Jun Ming Minh Hao Jian Lei Yong Tuan Jin Bo Long Feng Tao",
        female="Mei Li Yan Ying Jing Lan Hui Linh Xiu Min Na Hong Wei Mai",
        family="Wang Li Chen Zhang Nguyen Liu Kim Wong Lee Tran Yang Huang Lin Wu Chan Park Zhou Le",
        onsets="ch d f g h j k l m p q s sh t x y zh",
        vowels="a i o u ia ua e",
        codas="n ng o i",
        family_endings="",
    ),
)

_SHORT_FORMS = """
John:Jack David:Dave James:Jim Michael:Mike Robert:Bob William:Bill Thomas:Tom Peter:Pete Richard:Dick
Andrew:Andy Daniel:Dan Christopher:Chris Stephen:Steve Steven:Steve Matthew:Matt Anthony:Tony Joseph:Joe
Edward:Ted Samuel:Sam Benjamin:Ben Charles:Charlie Alexander:Sandy Joshua:Josh Philip:Phil Kenneth:Ken
Nicholas:Nick Jonathan:Jon Patrick:Paddy Henry:Harry Timothy:Tim Frederick:Fred Francis:Frank Mary:Molly
Sarah:Sally Elizabeth:Betty Margaret:Peggy Susan:Sue Helen:Nell Patricia:Trish Jennifer:Jenny
Catherine:Kate Katherine:Kate Rebecca:Becky Charlotte:Lottie Jessica:Jess Christine:Chris Victoria:Vicky
Deborah:Debbie Amelia:Millie Samantha:Sam Dorothy:Dot Eleanor:Nora Ann:Nancy Isabel:Bella Mohammed:Mo
Muhammad:Md José:Pepe Francisco:Paco Manuel:Manolo Antonio:Toño Dolores:Lola Aleksandr:Sasha Dmitri:Dima
Nikolai:Kolya Ivan:Vanya Jakub:Kuba Katarzyna:Kasia Natalia:Natasha Tatiana:Tanya Magdalena:Magda
"""
NICKNAMES = dict(pair.split(":") for pair in _SHORT_FORMS.split())

# Tried in this order; a name takes the first that applies to it.
RESPELLINGS = (
    ("Mohammed", "Muhamad"),
    ("Muhammad", "Mohamed"),
    ("Zh", "Ch"),
    ("Kh", "H"),
    ("X", "Hs"),
    ("Q", "K"),
    ("Y", "J"),
    ("ov$", "off"),
    ("ić$", "ich"),
    ("cz", "ch"),
    ("ks", "x"),
    ("sh", "sch"),
    ("ph", "f"),
    ("ee", "i"),
    ("oo", "u"),
    ("ai", "ay"),
    ("ez$", "es"),
    ("ck", "k"),
    ("ll", "l"),
    ("tt", "t"),
    ("nn", "n"),
    ("y$", "ie"),
    ("th", "t"),
    ("C([aoulr])", "K${1}"),
    ("w", "v"),
    ("u", "ou"),
    ("i", "y"),
    ("o", "u"),
    ("e", "i"),
    ("a", "e"),
    ("$", "h"),
)

STREET_TYPES = ("Road", "Street", "Lane", "Avenue", "Close", "Drive", "Way", "Gardens")
